"""The paper's §3: two schedules in common use with which the penalty method stalls short of the solution.

Minimise ½‖x‖² + ½‖x‖² subject to x₁ = 1. The free coordinate x₂ should tend to 0.
"""

import sys
import warnings

import numpy as np

import decopt

iterations = int(float(sys.argv[1])) if len(sys.argv) > 1 else 20_000
f = decopt.Smooth(lambda x: x @ x / 2, lambda x: x, L=1, mu=1)
h = decopt.ElasticNet(l1=0, l2=1)


class UsualAPG(decopt.PenaltyAPG):
    """The textbook momentum (k − 2)/(k + 1) with α_k = 1/(6(k+1)^2.5), from k = 1."""

    def step(self, agents: decopt.Agents, state: tuple) -> tuple:
        k = state.k + 1
        weight = 6 * (k + 1) ** 2.5
        y = state.x + (k - 2) / (k + 1) * (state.x - state.x_before)
        step = 1 / (1 + weight)
        x = agents.prox(y - step * (agents.grad(y) + agents.penalty(y, weight)), step)
        return state._replace(x=x, x_before=state.x, k=k)


warnings.simplefilter("ignore", decopt.DecoptWarning)  # decopt warns of exactly this.
for name, method, start in [
    ("usual PG", decopt.PenaltyPG(beta=1, alpha=lambda k: (k + 1) ** -2), 1),
    ("usual APG", UsualAPG(beta=1), 3),
    ("the paper's APG", decopt.PenaltyAPG(schedule="strong"), 3),
]:
    result = decopt.solve_constrained(f, h, np.array([[1.0, 0.0]]), [1], method, iterations=iterations, x0=[1, start])
    print(f"{name}: x₂ went from {start} to {result.x[1]:.6f}")
