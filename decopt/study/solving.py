"""`solve`: a whole run, from a problem and a graph to a result and its folder."""

import os
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from time import perf_counter
from typing import Any

import numpy as np

from decopt.common.errors import note, recorded_notes
from decopt.common.threads import one_thread
from decopt.engine.driver import Outcome, drive
from decopt.engine.monitor import COUNTERS, Monitor, Record, columns_of, inexact_prox_of
from decopt.engine.problem import Problem
from decopt.engine.result import Result, plain
from decopt.engine.setup import Stage, gather_rows, require_alike, set_up
from decopt.engine.signals import stop_requests
from decopt.engine.stopping import Plan
from decopt.engine.team import Team, team_of
from decopt.methods.base import Method, name_of, settings_of
from decopt.methods.needs import prepared
from decopt.methods.registry import as_method
from decopt.study.folder import RunFolder
from decopt.study.progress import progress_display


def solve(
    problem: Problem | None,
    graph: Any,
    method: Method | str = "penalty-apg",
    *,
    iterations: int | None = None,
    tol: float | None = None,
    weights: Any = "metropolis",
    x0: Any = None,
    reference: bool | float = False,
    accuracy: float | None = None,
    comm: Any = None,
    record_every: int | None = None,
    worst_of: int | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Run `method` on `problem`, with agent i at the i-th node of `graph`.

    Args:
        problem: Unless its functions or files are private, ranks other than 0 may pass None, and so
            never hold more than their own agents' rows.
        graph: A networkx graph, a path, or a name such as "ring". Ranks other than 0 may pass None.
        method: A method with its settings, or a method's name.
        iterations: How many to run (5,000 by default); with `tol`, the most to run (100,000).
        tol: Stop once stationarity and the agents' disagreement are both within this.
        weights: The name of a rule for W, or a matrix of your own.
        x0: One starting point for all agents, or a row for each. 0 by default.
        reference: True to compute the optimum centrally, or its known value; the result then has true gaps.
        accuracy: Stop at the first iteration where the worst agent's gap is at most this times the gap at x0.
        comm: An MPI intracommunicator, all of whose ranks call `solve`; None runs in this process.
        record_every: Record the history at multiples of this, and not at log-spaced iterations.
        worst_of: Over how many agents `worst_objective` is taken: by default all up to 128, else 32.
        out: A folder to write the run to.
        overwrite: Whether a run that is already in `out` may be replaced.
        progress: Whether to show progress on standard error.

    Raises:
        InputError: For bad input, on every rank. Any other failure of a rank aborts the MPI job.
    """
    with open_job(comm, out, overwrite=overwrite) as job:
        with job.team.together():
            plan = Plan.checked(iterations, tol, record_every, worst_of, reference, accuracy)
            method = as_method(method)
        result = job.run(problem, graph, method, plan, weights=weights, x0=x0, progress=progress)
        job.save(result, asdict(plan) | {"set": described(method)[1]})
        if result.status in ("diverged", "interrupted"):
            note(f"{result.status}: {result.advice}")
    return result


def described(method: Method) -> tuple[str, dict[str, Any]]:
    return name_of(method), plain(settings_of(method))


def _reference(team: Team, problem: Problem | None, asked: bool | float) -> dict[str, Any] | None:
    """The optimum's value and how far it may be above the true one (None for a given value)."""
    if asked is False:
        return None
    found = None
    with team.together():
        if asked is not True:
            found = {"value": asked, "accuracy": None}
        elif problem and team.leads:
            value, accuracy, _ = problem._source.reference()
            found = {"value": value, "accuracy": accuracy}
            if accuracy > 1e-7 * max(abs(value), 1e-3):
                note(
                    f"The reference optimum {value:.10g} is certified only to {accuracy:.1e}; smaller gaps mean "
                    "nothing."
                )
    return team.broadcast(found)


@dataclass(frozen=True)
class Job:
    """A run's surroundings: its ranks, its notes so far, its folder (on rank 0) and its starting time."""

    team: Team
    notes: list[str]
    folder: RunFolder | None
    started: float

    def run(
        self, problem: Problem | None, graph: Any, method: Method, plan: Plan, *, weights: Any, x0: Any, progress: bool
    ) -> Result:
        team = self.team
        asked = {
            "method": repr(described(method)),
            "number of iterations, or tol,": repr(plan),
        }
        require_alike(team, asked, "Call solve with the same arguments on every rank.")
        # Divergence is reported as a status, not as a stream of NumPy warnings.
        with one_thread(), np.errstate(all="ignore"):
            stage = set_up(team, problem, graph, weights, x0, plan.iterations)
            with team.together():
                method = prepared(method, stage.agents)
            reference = _reference(team, problem, plan.reference)
            monitor = Monitor(stage, plan.sample_size, reference["value"] if reference else None)
            setup_seconds = perf_counter() - self.started
            with (
                stop_requests([signal.SIGINT, signal.SIGUSR1], impatient=team.size == 1) as signals,
                progress_display(plan.iterations, "iteration", shown=progress and team.leads) as update,
            ):
                outcome = drive(stage, method, plan, monitor, signals, lambda k, last: update(k, lambda: _words(last)))
        return self._result(stage, method, plan, monitor, outcome, setup_seconds, reference)

    def _result(
        self,
        stage: Stage,
        method: Method,
        plan: Plan,
        monitor: Monitor,
        outcome: Outcome,
        setup_seconds: float,
        reference: Any,
    ) -> Result:
        facts, last, tally = stage.facts, outcome.history[-1], stage.agents._tally
        measured = (
            "objective",
            "worst_objective",
            "consensus_error",
            "disagreement",
            "stationarity",
            "violation",
        )
        notes, setup_seconds, clock = self.team.broadcast(
            [self.notes, setup_seconds, [record["seconds"] for record in outcome.history]]
        )
        return Result(
            status=outcome.status,
            advice=plan.advice(outcome.status, outcome.history),
            method=name_of(method),
            settings=described(method)[1],
            ranks=self.team.size,
            iterations=last["iteration"],
            **{key: facts[key] for key in ("problem", "data", "agents", "rows", "features", "edges", "spectral_gap")},
            x=monitor.mean,
            **{key: last[key] for key in measured},
            reference=reference,
            gap=last.get("gap"),
            worst_gap=last.get("worst_gap"),
            worst_of=len(monitor.sample),
            inexact_prox=inexact_prox_of(last),
            counters={key: last[key] for key in COUNTERS},
            between_ranks={
                "messages": tally.rounds * facts["rank_links"],
                "bytes": 8 * tally.numbers * facts["rows_sent"],
            },
            seconds={"setup": setup_seconds} | outcome.seconds,
            notes=list(notes),
            history=columns_of(outcome.history) | {"seconds": np.array(clock)},
            agent_x=gather_rows(stage, outcome.state.x),
            nodes=stage.names,
        )

    def save(self, result: Result, experiment: dict[str, Any]) -> None:
        with self.team.together():
            if self.folder:
                self.folder.write(result, experiment)


def _words(record: Record) -> str:
    return f"objective {record['objective']:.8g}  consensus {record['consensus_error']:.1e}"


@contextmanager
def open_job(comm: Any, out: str | os.PathLike[str] | None, *, overwrite: bool) -> Iterator[Job]:
    started = perf_counter()
    with team_of(comm) as team, recorded_notes(aloud=team.leads) as notes, ExitStack() as held:
        folder = None
        with team.together():
            if out is not None and team.leads:
                folder = held.enter_context(RunFolder.claim(out, overwrite=overwrite))
        yield Job(team, notes, folder, started)
