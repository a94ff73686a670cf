"""A method's only way to the world. It does the counting, so that no method can miscount."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from decopt.common.errors import note
from decopt.common.types import Array, Step
from decopt.engine.pilot import Pilot
from decopt.engine.team import Team
from decopt.functions.parts import InnerSolver, Objective
from decopt.methods.inner_dual import dual
from decopt.network.exchange import Exchange


@dataclass(slots=True)
class Tally:
    """What this rank has done so far. The first two are the same on every rank."""

    rounds: int = 0
    #: The length of the vector that an agent sends to a neighbour, summed over the rounds.
    numbers: int = 0
    gradients: int = 0
    subgradients: int = 0
    proxes: int = 0
    inner_steps: int = 0


class LastProx(NamedTuple):
    """What the latest prox certifies: `subgradients` of h at `x`, up to `slack`."""

    x: Array
    subgradients: Array
    slack: float = 0.0
    #: This rank's sums of the error asked for, the error certified, and the floor that rounding set.
    errors: tuple[float, float, float] = (0.0, 0.0, 0.0)


class Agents:
    """The agents of this rank. Every array has one row for each of them.

    Attributes that are global constants may be found on first use, by all ranks together.
    """

    #: s ≥ ‖AᵀA‖ for the constraint that `penalty` enforces.
    penalty_norm = 1.0

    def __init__(
        self,
        objective: Objective,
        exchange: Exchange,
        team: Team,
        x0: Array,
        *,
        n: int,
        spectral_gap: float,
        iterations: int,
    ) -> None:
        self.n, self.dim, self.ids, self.spectral_gap = n, x0.shape[1], exchange.patch.ids, spectral_gap
        self.iterations = iterations
        #: Whether there is a constraint at all.
        self.is_coupled = n > 1
        self._f, self._h, self._exchange, self._team = objective.f, objective.h, exchange, team
        self._half_laplacian = exchange.coefficients(0.0, 0.5)
        self._tally, self._pilot = Tally(), Pilot(objective, team, x0, n)
        h = objective.h
        own = [h.count, not h.shared, not h.exact, not h.has_prox, not h.has_subgradients, h.warm_width]
        has_h, differs, inexact, lacks_prox, lacks_subgradients, width = team.max(np.array(own, dtype=np.float64))
        #: What holds for all agents of the problem.
        self.is_smooth, self.prox_is_exact = not has_h, not inexact
        self.has_prox, self.has_subgradients = not lacks_prox, not lacks_subgradients
        self._h_differs, self._warm_width = bool(has_h and differs), int(width)
        self._last_prox: LastProx | None = None
        self._uncertified = 0

    @cached_property
    def L(self) -> float:
        """max_i L_i"""
        with self._team.together():
            greatest = self._f.L.max()
        L, estimated = self._team.max(np.array([greatest, self._f.estimated]))
        if estimated:
            note(
                f"L was not given for every f_i, so it is estimated near 0, as {L:.4g}. That is too low if the "
                "curvature is greater elsewhere; to be sure, give it, as in Smooth(value, grad, L=…)."
            )
        return float(L)

    @cached_property
    def mu(self) -> float:
        """min_i μ_i"""
        return abs(float(self._team.max(-self._f.mu.min(keepdims=True))[0]))

    def multiplier_ratio(self, L: float) -> float:
        """An estimate of ‖λ*‖/‖x0 − x*‖ for the constraint Ux = 0, from a few centralised steps."""
        ratio = self._pilot.proximal(L, h_differs=self._h_differs).stiffness / math.sqrt(self.spectral_gap / 2)
        # At a kink, disagreement costs in the first order, and a firmer penalty pays.
        return ratio if self.prox_is_exact else 2.5 * ratio

    def grad(self, x: Array) -> Array:
        """∇f_i(x_i), as a new array."""
        self._tally.gradients += self._f.count
        return self._f.grad(x)

    def prox(self, v: Array, step: Step) -> Array:
        """argmin_u h_i(u) + ‖u − v_i‖² / (2·step). Where no agent has an h, this is `v` itself."""
        self._tally.proxes += self._h.count
        x = self._h.prox(v, step)
        if self._h_differs:
            self._last_prox = LastProx(x.copy(), (v - x) / step)
        return x

    def cold_start(self) -> Array:
        """The first `warm` for `inexact_prox`."""
        return np.zeros((len(self.ids), self._warm_width))

    def inexact_prox(
        self, v: Array, step: Step, error: float, warm: Array, inner: InnerSolver = dual
    ) -> tuple[Array, Array]:
        """The prox to within `error` in each agent's objective, and the `warm` to pass next time."""
        found = self._h.approximate(v, step, error, warm, inner)
        self._tally.proxes += self._h.count
        self._tally.inner_steps += int(found.steps.sum())
        self._uncertified += int(np.count_nonzero(found.gap > np.maximum(error, found.floor)))
        errors = error * len(v), float(found.gap.sum()), float(found.floor.sum())
        self._last_prox = LastProx(found.x.copy(), (v - found.x) / step, float(found.slack.max()), errors)
        return found.x, found.warm

    def penalty(self, x: Array, weight: float) -> Array:
        """weight·(I − W)x/2, the gradient of (weight/2)‖Ux‖², in one round."""
        result = self._round(self._half_laplacian, x)
        result *= weight
        return result

    def _round(self, coefficients: Array, x: Array) -> Array:
        tally = self._tally
        tally.rounds += 1
        tally.numbers += x.shape[1]
        return self._exchange.round(coefficients, x)
