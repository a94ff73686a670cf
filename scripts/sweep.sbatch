#!/usr/bin/env bash
# A study as a job array, into one folder. The last task to finish writes the report, and submitting it
# again computes only what is missing. With decopt's environment active:
#   sbatch --array 0-9 --cpus-per-task 8 scripts/sweep.sbatch STUDY.toml FOLDER
#SBATCH --job-name=decopt-sweep
#SBATCH --array=0-2
#SBATCH --ntasks=1
#SBATCH --time=60
#SBATCH --requeue
set -eu
study=${1:?Give the study file, then its folder.}
folder=${2:?Give the study file, then its folder.}

if [ $((SLURM_ARRAY_TASK_MAX - SLURM_ARRAY_TASK_MIN + 1)) -ne "$SLURM_ARRAY_TASK_COUNT" ]; then
  echo "The array has gaps. Use a plain range, such as --array 0-9." >&2
  exit 2
fi
exec decopt sweep "$study" --out "$folder" \
  --shard "$((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN))/$SLURM_ARRAY_TASK_COUNT"
