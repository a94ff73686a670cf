"""What is known of the whole problem and network. The costly ones are found on first use, by all ranks together."""

import math
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from decopt.common.errors import note
from decopt.common.types import Array
from decopt.engine.pilot import Pilot, Scales
from decopt.engine.team import Team
from decopt.functions.parts import Objective

T = TypeVar("T")


class _lazy(Generic[T]):
    """`functools.cached_property` without Python 3.11's lock, on which ranks that are threads would deadlock."""

    def __init__(self, find: Callable[[Any], T]) -> None:
        self._find, self.__doc__ = find, find.__doc__

    def __get__(self, owner: Any, _kind: type | None = None) -> T:
        if owner is None:
            return self  # type: ignore[return-value]
        value = vars(owner)[self._find.__name__] = self._find(owner)
        return value


class Network(NamedTuple):
    n: int
    spectral_gap: float
    has_negative_weights: bool
    #: Finds the least eigenvalue of W; called on rank 0 only.
    find_lambda_min: Callable[[], float]


class Constants:
    #: s ≥ ‖AᵀA‖ for the constraint that `penalty` enforces.
    penalty_norm = 1.0

    def __init__(self, objective: Objective, team: Team, network: Network, x0: Array, iterations: int) -> None:
        self.n, self.spectral_gap, self.has_negative_weights, self._find_lambda_min = network
        self.dim, self.iterations = x0.shape[1], iterations
        #: Whether there is a constraint at all.
        self.is_coupled = self.n > 1
        self._f, self._h, self._team, self._x0 = objective.f, objective.h, team, x0
        self._pilot = Pilot(objective, team, x0, self.n)
        h = objective.h
        own = [h.count, not h.shared, not h.exact, not h.has_prox, not h.has_subgradients, h.warm_width]
        has_h, differs, inexact, lacks_prox, lacks_subgradients, width = team.max(np.array(own, dtype=np.float64))
        self.is_smooth, self.prox_is_exact = not has_h, not inexact
        self.has_prox, self.has_subgradients = not lacks_prox, not lacks_subgradients
        self._h_differs, self._warm_width = bool(has_h and differs), int(width)
        self.mu = self._least(self._f.mu)

    def _least(self, values: Array) -> float:
        return abs(float(self._team.max(-values.min(keepdims=True).ravel())[0]))

    @_lazy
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

    @_lazy
    def curvature(self) -> float:
        """L; or where there is no curved f, a stand-in that gives a sound step."""
        return self.L or self._scales.curvature

    @_lazy
    def local_L(self) -> Array:
        """A column of the L_i, with `curvature` for an agent whose own is 0."""
        return np.where(self._f.L > 0, self._f.L, self.curvature)[:, None]

    @_lazy
    def least_L(self) -> float:
        return self._least(self.local_L)

    @_lazy
    def lambda_min(self) -> float:
        """The least eigenvalue of W."""
        with self._team.together():
            found = self._find_lambda_min() if self._team.leads else None
        return float(self._team.broadcast(found))

    @_lazy
    def laplacian_norm(self) -> float:
        """‖I − W‖ = 1 − λ_min(W); 1 for a lone agent."""
        return 1 - self.lambda_min if self.n > 1 else 1.0

    @_lazy
    def start_is_common(self) -> bool:
        greatest, minus_least = self._team.max(np.array([self._x0.max(axis=0), -self._x0.min(axis=0)]))
        return bool((greatest == -minus_least).all())

    @_lazy
    def _scales(self) -> Scales:
        return self._pilot.scales(
            self.L, h_differs=self._h_differs, has_prox=self.has_prox, has_subgradients=self.has_subgradients
        )

    @property
    def distance(self) -> float:
        """R, an estimate of ‖x0 − x*‖."""
        return self._scales.distance

    @property
    def gradient_size(self) -> float:
        """G, the root mean square of the agents' subgradients at x0."""
        return self._scales.size

    @property
    def stiffness(self) -> float:
        """ζ/R, where ζ estimates the spread of the agents' gradients at x*."""
        return self._scales.stiffness

    def multiplier_ratio(self, L: float) -> float:
        """An estimate of ‖λ*‖/‖x0 − x*‖ for the constraint Ux = 0, from a few centralised steps of length 1/L."""
        ratio = self._pilot.proximal(L, h_differs=self._h_differs).stiffness / math.sqrt(self.spectral_gap / 2)
        # At a kink, disagreement costs in the first order, and a firmer penalty pays.
        return ratio if self.prox_is_exact else 2.5 * ratio
