"""Every method on 1, 3 and 6 real ranks: on a ring, a star and a complete graph of 6 agents."""

import plain
import pytest

from decopt import Problem, solve
from decopt.methods.registry import METHODS
from decopt.testing import check_method


@pytest.mark.parametrize("ranks", [1, 3, 6])
@pytest.mark.parametrize("name", METHODS)
def test_every_method_conforms(on_ranks, name, ranks):
    on_ranks(ranks, lambda comm: check_method(name, comm))


@pytest.mark.parametrize(
    ("name", "terms"), [("admm", {"loss": "hinge"}), ("admm", {"tv": 0.02}), ("nids", {"l1": 0.01})]
)
def test_the_same_crossing_and_counters_on_data(on_ranks, name, terms):
    def body(comm):
        problem = Problem.from_data(*plain.sample("logistic"), agents=7, l2=0.1, **terms)
        ranked, alone = (solve(problem, "ring", name, accuracy=1e-3, comm=each) for each in (comm, None))
        assert (ranked.status, ranked.counters) == ("converged", alone.counters)

    on_ranks(3, body)
