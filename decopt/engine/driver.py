"""The one loop that runs every method."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from decopt.engine.monitor import Measurer, Record
from decopt.engine.setup import Stage
from decopt.engine.state import checked_state
from decopt.engine.stopping import Plan
from decopt.methods.base import Method

#: Iterations run in stretches of about this long. Only between stretches do all ranks talk, to agree on
#: whether to stop and on the length of the next stretch.
_STRETCH_SECONDS = 0.2


@dataclass(frozen=True)
class Outcome:
    status: str
    state: Any
    history: list[Record]
    #: Means over the ranks, so that the parts add up to `solve`.
    seconds: dict[str, float]


def drive(
    stage: Stage,
    method: Method,
    plan: Plan,
    monitor: Measurer,
    signals: list[int],
    progress: Callable[[int, Record], None],
) -> Outcome:
    team, agents, step = stage.team, stage.agents, method.step
    history: list[Record] = []
    started = perf_counter()
    state = checked_state(method.init(agents, stage.x0.copy()), stage.x0.shape, "init")
    working = perf_counter() - started
    k, due, stretch, stop = 0, 0, 1, 0.0
    wanted: float | None = None
    while True:
        if k == due or stop or (wanted is not None and monitor.is_within(state.x, wanted)):
            history.append(monitor.measure(k, state.x) | {"seconds": working})
            status = plan.verdict(history) or ("interrupted" if stop else None)
            if status:
                break
            wanted = plan.gap_wanted(history)
            due = min(plan.next_record(k), plan.iterations)
        progress(k, history[-1])
        count = min(stretch, due - k) if wanted is None else 1
        before = perf_counter()
        for _ in range(count):
            state = step(agents, state)
        took = perf_counter() - before
        checked_state(state, stage.x0.shape, "step")
        k += count
        working += took
        stop, slowest = team.max(np.array([len(signals), took])).tolist()
        stretch = max(1, min(4 * stretch, int(count * _STRETCH_SECONDS / max(slowest, 1e-9))))
    total, waiting = perf_counter() - started, stage.exchange.seconds
    means = team.sum(np.array([total, working - waiting, waiting, total - working])) / team.size
    seconds = dict(zip(("solve", "compute", "communicate", "monitor"), means.tolist(), strict=True))
    return Outcome(status, state, history, seconds)
