"""What the two quadratic penalty methods share: their settings, their defaults and the proximal step.

Li, Fang and Lin, "Convergence Rates Analysis of The Quadratic Penalty Method and Its Applications to
Decentralized Distributed Optimization", arXiv:1711.10802. The constraint enters only through
`agents.penalty`, which is Aᵀ(Ax − b) in general and (I − W)x/2 for consensus.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from decopt.common.checks import choice, real
from decopt.common.errors import InputError, note
from decopt.common.types import Array
from decopt.methods.base import Method

if TYPE_CHECKING:
    from decopt.engine.agents import Agents

#: The schedule is chosen for a run of about this many iterations. It does not depend on the number asked
#: for, so that a short run is exactly the start of a long one.
HORIZON = 3000


@dataclass(frozen=True, kw_only=True)
class PenaltyMethod(Method):
    # Each is a number or a name once resolved.
    beta: Any = None
    L: Any = None
    mu: Any = None
    schedule: Any = None

    #: The convex schedule's default β, in units of stiffness/√λ; see `engine.pilot`.
    beta_factor: ClassVar[float]

    def __post_init__(self) -> None:
        for name, bound in (("beta", {"above": 0}), ("L", {"least": 0}), ("mu", {"least": 0})):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, real(name, getattr(self, name), **bound))
        if self.schedule is not None:
            choice("schedule", self.schedule, ("convex", "strong"))

    @abstractmethod
    def strong_betas(self, L: float, mu: float) -> tuple[float, float]:
        """The range of β·s in which the strong schedule's theorem holds."""

    @abstractmethod
    def strong_overtakes(self, beta_ratio: float) -> float:
        """About the iteration from which the strong schedule has the smaller error.

        `beta_ratio` is the convex schedule's β over the strong one's.
        """

    def resolve(self, agents: "Agents") -> Self:
        L = agents.L if self.L is None else self.L
        mu = min(agents.mu, L) if self.mu is None else self.mu
        if mu > L:
            raise InputError(f"mu = {mu:g} exceeds L = {L:g}, which no function allows. Lower mu or raise L.")
        if self.schedule == "strong" and not mu:
            raise InputError(
                "The strong schedule needs every f_i to be strongly convex, but mu = 0. Add an l2 term "
                "(it leaves an intercept free), give mu if you know it, or use schedule=convex."
            )
        least, most = (bound / agents.penalty_norm for bound in (self.strong_betas(L, mu) if mu else (0, 0)))
        beta, schedule = self.beta, self.schedule
        if beta is not None:
            in_range = least * (1 - 1e-9) <= beta <= most * (1 + 1e-9)
            schedule = schedule or ("strong" if in_range else "convex")
            if schedule == "strong" and not in_range:
                note(
                    f"beta = {beta:g} is outside [{least:g}, {most:g}], where the strong schedule's rate is "
                    "proved. The run may be slow, or stall short of the optimum."
                )
        elif schedule != "strong":
            beta = self._convex_beta(agents, L)
            pays = mu > 0 and agents.is_coupled and self.strong_overtakes(beta / most) <= HORIZON
            schedule = schedule or ("strong" if pays else "convex")
        if self.beta is None and schedule == "strong":
            beta = most
        return replace(self, beta=beta, L=L, mu=mu, schedule=schedule)

    def _convex_beta(self, agents: "Agents", L: float) -> float:
        if L and not agents.is_coupled:  # With nothing to agree on, a penalty only shortens the step.
            return 1e-9 * L
        beta = self.beta_factor * agents.scales(L).stiffness / math.sqrt(agents.penalty_norm * agents.penalty_gap)
        return float(f"{beta:.3g}")

    def eta(self, agents: "Agents", alpha: float) -> float:
        return self.L + self.beta * agents.penalty_norm / alpha

    def descend(self, agents: "Agents", y: Array, alpha: float, eta: float) -> Array:
        """prox_{h/η}(y − (∇f(y) + (β/α)·P(y)) / η), computed in place."""
        v = agents.penalty(y)
        v *= self.beta / alpha
        v += agents.grad(y)
        v *= -1 / eta
        v += y
        return agents.prox(v, 1 / eta)
