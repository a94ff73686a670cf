"""The quadratic penalty method with accelerated proximal gradient steps: the paper's (9) and (16)."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from decopt.common.types import Array
from decopt.methods.penalty import PenaltyMethod

if TYPE_CHECKING:
    from decopt.engine.agents import Agents


class State(NamedTuple):
    x: Array
    x_before: Array
    theta_before: float
    k: int


@dataclass(frozen=True, kw_only=True)
class PenaltyAPG(PenaltyMethod):
    """Quadratic penalty, one accelerated proximal gradient step for each increase of the penalty.

        η_k = L + β·s/α_k
        y_k = x_k + (η_k θ_k − μ)(1 − θ_{k−1}) / ((η_k − μ) θ_{k−1}) · (x_k − x_{k−1})
        x_{k+1} = prox_{h/η_k}(y_k − (∇f(y_k) + (β/α_k)·P(y_k)) / η_k)

    For consensus, P(x) = (I − W)x/2 and s = 1. With `schedule="convex"`, α_k = θ_k = 1/(k+1), μ is taken as
    0 and the error is O(1/K). With `"strong"`, θ_0 = 1, (1 − θ_k)/θ_k² = 1/θ_{k−1}², α_k = θ_k²,
    μ²/(4Ls) ≤ β ≤ μ/s and the error is O(1/K²). Settings left as None are chosen from the problem and the
    network.

        decopt.solve(problem, "ring", decopt.PenaltyAPG(schedule="convex", beta=2.0))
    """

    name = "penalty-apg"
    beta_factor = 1.1

    def strong_betas(self, L: float, mu: float) -> tuple[float, float]:
        return mu * mu / (4 * L), mu

    def strong_overtakes(self, beta_ratio: float) -> float:
        return 4 * beta_ratio

    def init(self, agents: "Agents", x0: Array) -> State:
        return State(x0, x0, 1.0, 0)

    def step(self, agents: "Agents", state: State) -> State:
        x, x_before, theta_before, k = state
        if self.schedule == "strong":
            theta = 2 / (1 + math.sqrt(1 + 4 / theta_before**2)) if k else 1.0
            alpha, mu = theta * theta, self.mu
        else:
            theta = alpha = 1 / (k + 1)
            mu = 0.0
        eta = self.eta(agents, alpha)
        y = x - x_before
        y *= (eta * theta - mu) * (1 - theta_before) / ((eta - mu) * theta_before) if k else 0.0
        y += x
        return State(self.descend(agents, y, alpha, eta), x, theta, k + 1)
