"""What the engine asks of the f_i and the h_i of a block of agents.

Everywhere, `x` has one row for each agent of the block, and `points` one row for each point at which
every agent's function is wanted.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from decopt.common.types import Array, Step


class Part(ABC):
    #: How many of the block's agents have this kind of term. The counters go by it.
    count: int

    @abstractmethod
    def values(self, x: Array) -> Array:
        """Each agent's function at its own row."""

    @abstractmethod
    def totals(self, points: Array) -> Array:
        """At each point, the sum of all the agents' functions."""


class SmoothPart(Part):
    #: Each agent's Lipschitz constant of the gradient, and its modulus of strong convexity.
    L: Array
    mu: Array
    #: For how many agents L is an estimate and not a bound.
    estimated = 0

    @abstractmethod
    def grad(self, x: Array) -> Array:
        """A new array, which the caller may overwrite."""


class NonsmoothPart(Part):
    """Outside a constraint set, `values` and `totals` give the finite part and `violation` the distance."""

    #: Whether all agents of the whole problem have one and the same h.
    shared = False

    @abstractmethod
    def prox(self, v: Array, step: Step) -> Array:
        """argmin_u h_i(u) + ‖u − v_i‖² / (2·step), for each agent. `v` is left as it is."""

    def violation(self, point: Array) -> float:
        """The greatest distance from `point` to an agent's constraint set."""
        return 0.0


class NoSmooth(SmoothPart):
    """f_i = 0."""

    count = 0

    def __init__(self, agents: int) -> None:
        self.L = self.mu = np.zeros(agents)

    def values(self, x: Array) -> Array:
        return np.zeros(len(x))

    def totals(self, points: Array) -> Array:
        return np.zeros(len(points))

    def grad(self, x: Array) -> Array:
        return np.zeros(x.shape)


class NoNonsmooth(NonsmoothPart):
    """h_i = 0."""

    count = 0
    shared = True

    def values(self, x: Array) -> Array:
        return np.zeros(len(x))

    def totals(self, points: Array) -> Array:
        return np.zeros(len(points))

    def prox(self, v: Array, step: Step) -> Array:
        return v


@dataclass(frozen=True)
class Objective:
    """f_i + h_i for the agents of one rank."""

    f: SmoothPart
    h: NonsmoothPart
