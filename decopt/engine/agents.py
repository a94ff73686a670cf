"""A method's only way to the world. It does the counting, so that no method can miscount."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from decopt.common.errors import note
from decopt.common.types import Array, Step
from decopt.engine.pilot import Pilot, Scales
from decopt.engine.team import Team
from decopt.functions.parts import Objective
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


class Agents:
    """The agents of this rank. Every array has one row for each of them.

    Attributes that are global constants may be found on first use, by all ranks together.
    """

    #: s ≥ ‖AᵀA‖ for the constraint that `penalty` enforces.
    penalty_norm = 1.0

    def __init__(
        self, objective: Objective, exchange: Exchange, team: Team, x0: Array, *, n: int, spectral_gap: float
    ) -> None:
        self.n, self.dim, self.ids, self.spectral_gap = n, x0.shape[1], exchange.patch.ids, spectral_gap
        #: Whether there is a constraint at all, and the least non-zero eigenvalue of its AᵀA.
        self.is_coupled, self.penalty_gap = n > 1, spectral_gap / 2
        self._f, self._h, self._exchange, self._team = objective.f, objective.h, exchange, team
        self._half_laplacian = exchange.coefficients(0.0, 0.5)
        self._tally, self._pilot = Tally(), Pilot(objective, team, x0, n)
        has_h, differs = team.max(np.array([objective.h.count, not objective.h.shared], dtype=np.float64))
        self._h_differs = bool(has_h and differs)
        #: The last prox's result and the subgradient of h that it certifies, for the monitor.
        self._last_prox: tuple[Array, Array] | None = None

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

    def scales(self, L: float) -> Scales:
        """Estimates from a few centralised steps of length 1/L, for use in `resolve`."""
        return self._pilot.proximal(L, h_differs=self._h_differs)

    def grad(self, x: Array) -> Array:
        """∇f_i(x_i), as a new array."""
        self._tally.gradients += self._f.count
        return self._f.grad(x)

    def prox(self, v: Array, step: Step) -> Array:
        """argmin_u h_i(u) + ‖u − v_i‖² / (2·step). Where no agent has an h, this is `v` itself."""
        self._tally.proxes += self._h.count
        x = self._h.prox(v, step)
        if self._h_differs:
            self._last_prox = x.copy(), (v - x) / step
        return x

    def penalty(self, x: Array) -> Array:
        """The gradient (I − W)x/2 of the penalty ½‖Ux‖², in one round."""
        return self._round(self._half_laplacian, x)

    def _round(self, coefficients: Array, x: Array) -> Array:
        tally = self._tally
        tally.rounds += 1
        tally.numbers += x.shape[1]
        return self._exchange.round(coefficients, x)
