#!/usr/bin/env bash
# One run that checkpoints before its time limit, requeues itself, and goes on until it is done.
# With decopt's environment active:
#   sbatch --ntasks 16 --time 60 scripts/run.sbatch FOLDER --data ... [other flags of decopt run]
# LAUNCHER, if set, replaces srun.
#SBATCH --job-name=decopt
#SBATCH --ntasks=4
#SBATCH --time=60
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
set -u
folder=${1:?Give the run folder, then the flags of decopt run.}
shift

if [ -z "${LAUNCHER:-}" ]; then
  plugin=pmi2
  python -m mpi4py --mpi-lib-version | grep -q "Open MPI" && plugin=pmix
  # Without the second flag, the other ranks would wait for a lost one until the time limit.
  LAUNCHER="srun --mpi=$plugin --kill-on-bad-exit=1"
fi

if compgen -G "$folder/checkpoints/iteration-*.npz" > /dev/null; then
  $LAUNCHER decopt resume "$folder" &
else
  $LAUNCHER decopt run "$@" --out "$folder" &
fi
launcher=$!

# Only this shell gets the warning. Passed on, it makes the ranks save and exit with status 4.
warned=
trap 'warned=1; kill -USR1 $launcher' USR1
while kill -0 $launcher 2> /dev/null; do wait $launcher; done
wait $launcher
status=$?

if [ -n "$warned" ] && [ $status -eq 4 ]; then
  echo "Saved; requeueing job $SLURM_JOB_ID."
  exec scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
