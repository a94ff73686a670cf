"""Prints the table of docs/choosing.md: what each method needs, untuned, to reach two accuracies."""

import warnings

import decopt
from decopt.methods.registry import METHODS

PROBLEMS = {
    "smooth": {"data": "breast_cancer", "loss": "logistic", "l2": 0.01},
    "composite": {"data": "breast_cancer", "loss": "logistic", "l1": 0.01},
    "non-smooth": {"data": "diabetes", "loss": "absolute", "intercept": True},
}
ACCURACIES = (1e-3, 1e-6)
#: Iterations; fewer for the methods whose iterations are long.
BUDGET, LONG = 20_000, {"dual-decomposition": 2000, "dcs": 2000, "admm": 5000}


def cell(problem: decopt.Problem, name: str, accuracy: float, *, kinked: bool) -> str:
    budget = 3000 if kinked and name.startswith(("penalty", "admm")) else LONG.get(name, BUDGET)
    try:
        result = decopt.solve(problem, "ring", name, accuracy=accuracy, iterations=budget)
    except decopt.InputError:
        return ""
    counters = result.counters
    if result.status != "converged":
        return f"> {counters['rounds']:,}"
    work = max(counters["gradients"] + counters["subgradients"], counters["inner_steps"]) // result.agents
    return f"{counters['rounds']:,} / {work:,}"


warnings.simplefilter("ignore", decopt.DecoptWarning)
problems = {kind: decopt.Problem.from_file(**keys, agents=16, standardize=True) for kind, keys in PROBLEMS.items()}
print("| method |", " | ".join(f"{kind}, {accuracy:.0e}" for kind in problems for accuracy in ACCURACIES), "|")
print("| --- " * 7 + "|")
for name in METHODS:
    cells = (
        cell(p, name, accuracy, kinked=kind == "non-smooth") for kind, p in problems.items() for accuracy in ACCURACIES
    )
    print(f"| `{name}` |", " | ".join(cells), "|", flush=True)
