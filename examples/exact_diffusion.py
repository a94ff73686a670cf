"""A method of one's own. Try `mpirun -n 4 python exact_diffusion.py`, or --method exact_diffusion.py:ExactDiffusion."""

from collections import namedtuple

import numpy as np

import decopt

State = namedtuple("State", "x psi")


class ExactDiffusion(decopt.Method):
    def init(self, agents: decopt.Agents, x0: np.ndarray) -> State:
        return State(x0, x0)

    def step(self, agents: decopt.Agents, state: State) -> State:
        psi = state.x - agents.grad(state.x) / agents.L
        return State(agents.mix(psi + state.x - state.psi, keep=0.5), psi)


if __name__ == "__main__":
    problem = decopt.Problem.from_file("breast_cancer", agents=8, l2=0.01, standardize=True)
    print(decopt.solve(problem, "ring", ExactDiffusion(), tol=1e-8, comm=decopt.world()))
