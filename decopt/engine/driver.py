"""The one loop that runs every method."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from decopt.engine.monitor import Measurer, Record
from decopt.engine.setup import Stage
from decopt.engine.state import checked_state
from decopt.engine.stopping import Plan
from decopt.methods.base import Method

#: Iterations run in stretches of about this long. Only between stretches do all ranks talk, to agree on
#: whether to stop or save, and on the length of the next stretch.
_STRETCH_SECONDS = 0.2
_PARTS = ("solve", "compute", "communicate", "monitor")


class Position(NamedTuple):
    """How far a run has come."""

    iteration: int
    state: Any
    history: list[Record]
    #: Means over the ranks, so that the parts add up to `solve`.
    seconds: dict[str, float]


@dataclass(frozen=True)
class Hooks:
    #: The signals received so far.
    signals: list[int]
    progress: Callable[[int, Record], None] = lambda _iteration, _last: None
    #: Called by all ranks at the start, at the end, and every `save_every` seconds between.
    save: Callable[[Position], None] | None = None
    save_every: float = math.inf


def start(stage: Stage, method: Method) -> Position:
    began = perf_counter()
    state = checked_state(method.init(stage.agents, stage.x0.copy()), stage.x0.shape, "init")
    return Position(0, state, [], _seconds(stage, dict.fromkeys(_PARTS, 0.0), *[perf_counter() - began] * 2))


def _seconds(stage: Stage, before: dict[str, float], total: float, working: float) -> dict[str, float]:
    waiting = stage.exchange.seconds
    means = stage.team.sum(np.array([total, working - waiting, waiting, total - working])) / stage.team.size
    return {part: before[part] + mean for part, mean in zip(_PARTS, means.tolist(), strict=True)}


def drive(
    stage: Stage, method: Method, plan: Plan, monitor: Measurer, origin: Position, hooks: Hooks
) -> tuple[str, Position]:
    team, agents, step = stage.team, stage.agents, method.step
    k, state, history, earlier = origin
    began, working, stage.exchange.seconds = perf_counter(), 0.0, 0.0

    def record() -> None:
        history.append(monitor.measure(k, state.x) | {"seconds": earlier["compute"] + earlier["communicate"] + working})

    def position() -> Position:
        return Position(k, state, history, _seconds(stage, earlier, perf_counter() - began, working))

    history = plan.continued(history)
    if not history or history[-1]["iteration"] < k == plan.iterations:
        record()
    status = plan.verdict(history) if history[-1]["iteration"] == k else None
    wanted, due = plan.wanted(history), min(plan.next_record(k), plan.iterations)
    stretch, stop, save, saved_at = 1, 0.0, 1.0, began
    while True:
        if hooks.save and (save or stop or status):
            hooks.save(position())
            saved_at = perf_counter()
        if stop and not status:
            if history[-1]["iteration"] < k:
                record()
            status = "interrupted"
        if status:
            return status, position()
        hooks.progress(k, history[-1])
        count = min(stretch, due - k) if wanted is None else 1
        before = perf_counter()
        for _ in range(count):
            state = step(agents, state)
        after = perf_counter()
        checked_state(state, stage.x0.shape, "step")
        k, working = k + count, working + after - before
        own = [len(hooks.signals), after - saved_at >= hooks.save_every, after - before]
        stop, save, slowest = team.max(np.array(own)).tolist()
        stretch = max(1, min(4 * stretch, int(count * min(_STRETCH_SECONDS, hooks.save_every) / max(slowest, 1e-9))))
        if k == due or (wanted is not None and monitor.is_within(state.x, *wanted)):
            record()
            status, due = plan.verdict(history), min(plan.next_record(k), plan.iterations)
