"""min f + h subject to Ax = b, as a lone agent whose penalty is that of the constraint (the paper's §2)."""

import math
from typing import Any

import numpy as np

from decopt.common.types import Array
from decopt.engine.agents import Agents
from decopt.engine.constants import Network
from decopt.engine.monitor import Measurer, Record, prox_errors
from decopt.engine.pilot import STEPS, rough_prox, two_digits
from decopt.engine.setup import Stage, checked_start
from decopt.engine.team import Team
from decopt.functions.constraint import Constraint
from decopt.functions.mixed import objective_of
from decopt.functions.parts import PROJECTING_STEP, Objective
from decopt.network import placement, weights
from decopt.network.exchange import Exchange
from decopt.network.graph import Graph

_PILOT_ROUNDS = 4
_FEASIBILITY_STEPS = 3000


def _norm(x: Array) -> float:
    return float(np.linalg.norm(x))


class ConstrainedAgent(Agents):
    def __init__(self, objective: Objective, constraint: Constraint, x0: Array, iterations: int) -> None:
        alone = Graph.from_pairs(1, [])
        (patch,) = placement.patches(weights.laplacian(alone, np.zeros(0)), np.zeros(1, dtype=np.int64), 1)
        super().__init__(objective, Exchange(patch), Team(), Network(1, 1.0, False, lambda: 1.0), x0, iterations)
        self.constraint = constraint
        self.is_coupled, self.penalty_norm = True, constraint.gram_norm
        #: (β/α_k)(Ay_k − b), with which the latest step met its optimality condition.
        self.multiplier = np.zeros(len(constraint.b))

    def penalty(self, x: Array, weight: float) -> Array:
        """weight·Aᵀ(Ax − b)"""
        self._tally.rounds += 1
        self.multiplier = weight * self.constraint.residual(x[0])
        return np.array(self.constraint.transposed @ self.multiplier, ndmin=2)

    def multiplier_ratio(self, L: float) -> float:
        """‖λ*‖/‖x0 − x*‖ from a few primal–dual (Condat–Vũ) steps, which balance themselves by that ratio."""
        constraint, norm = self.constraint, math.sqrt(self.penalty_norm)
        ratio = (L or 1.0) / norm
        x, multiplier = self._x0, np.zeros(len(constraint.b))
        for _ in range(_PILOT_ROUNDS):
            step = 1 / (L + ratio * norm)
            for _ in range(STEPS):
                pull = self._f.grad(x) + constraint.transposed @ multiplier
                before, x = x, rough_prox(self._h, x - step * pull, step)
                multiplier = multiplier + ratio / norm * constraint.residual(2 * x[0] - before[0])
            moved, pushed = _norm(x - self._x0), _norm(multiplier)
            if not (math.isfinite(moved + pushed) and moved + pushed):
                break
            ratio = min(max(pushed / moved if moved else math.inf, ratio / 30), ratio * 30)
        return two_digits(max(ratio, 1e-3 * L / norm))

    def least_residual(self, x: Array) -> float | None:
        """min ‖Ax − b‖ over h's domain, if accelerated projected gradient finds it and it is not 0."""
        constraint, s = self.constraint, self.penalty_norm
        before = x
        for k in range(_FEASIBILITY_STEPS):
            y = x + k / (k + 3) * (x - before)
            residual = constraint.residual(y[0])
            if _norm(residual) <= 1e-9 * (_norm(constraint.b) + math.sqrt(s) * _norm(y)):
                return None
            before, x = x, rough_prox(self._h, y - constraint.transposed @ residual / s, PROJECTING_STEP)
            if math.sqrt(s) * _norm(x - y) <= 1e-6 * _norm(residual):
                return _norm(residual)
        return None


class ConstrainedMonitor(Measurer):
    def __init__(self, agent: ConstrainedAgent) -> None:
        self._agent = agent

    def measure(self, iteration: int, x: Array) -> Record:
        agent, tally = self._agent, self._agent._tally
        objective = stationarity = math.nan
        if np.isfinite(x).all():
            objective = float(agent._f.values(x)[0] + agent._h.values(x)[0])
            pull = agent._f.grad(x) + agent.constraint.transposed @ agent.multiplier
            if last := agent._last_prox:
                stationarity = _norm(pull + last.subgradients) + last.slack
            elif agent.is_smooth:
                stationarity = _norm(pull)
        return {
            "iteration": iteration,
            "objective": objective,
            "constraint_error": _norm(agent.constraint.residual(x[0])),
            "stationarity": stationarity,
            "products": 2 * tally.rounds,
            "gradients": tally.gradients,
            "proxes": tally.proxes,
            "inner_steps": tally.inner_steps,
        } | prox_errors(agent)


def constrained_stage(f: Any, h: Any, A: Any, b: Any, x0: Any, iterations: int) -> tuple[Stage, ConstrainedAgent]:
    constraint = Constraint(A, b)
    objective = objective_of([(f, h)], np.zeros(1, dtype=np.int64), constraint.dim)
    start = checked_start(x0, 1, constraint.dim).copy()
    agent = ConstrainedAgent(objective, constraint, start, iterations)
    return Stage(agent._team, agent, objective, agent._exchange, start, {}, None), agent
