"""The problem as users state it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from decopt.common.arrays import floats, matrix
from decopt.common.checks import fits_in_memory, flag, whole
from decopt.common.errors import InputError
from decopt.data.prepare import Columns, as_signs, with_intercept
from decopt.data.splits import split_rows
from decopt.engine.pooled import PooledRows
from decopt.engine.sources import OwnFunctions, Source
from decopt.functions.losses import parse_loss
from decopt.functions.model import Model


class Problem:
    """Minimise F(x) = (1/n) Σ_i f_i(x) + h_i(x). Make one with `from_data` or `from_agents`."""

    def __init__(self, source: Source) -> None:
        self._source = source

    @property
    def agents(self) -> int:
        return self._source.agents

    @property
    def dim(self) -> int:
        return self._source.dim

    def __repr__(self) -> str:
        return f"<Problem of {self.agents} agents in {self.dim} dimensions>"

    @staticmethod
    def from_data(
        X: Any,
        y: Any,
        *,
        agents: int,
        loss: str | None = None,
        l1: float = 0.0,
        l2: float = 0.0,
        tv: float = 0.0,
        standardize: bool = False,
        intercept: bool = False,
        split: str = "shuffle",
        seed: int = 0,
    ) -> "Problem":
        """F(x) = mean_j loss(a_jᵀx, b_j) + l1·‖x‖₁ + (l2/2)·‖x‖², with the rows dealt out to `agents`.

        `X` is dense or sparse. `loss` defaults to logistic where `y` has two distinct values, of which the
        greater is +1, and to squared otherwise. `tv` adds tv·Σ_c |x_{c+1} − x_c|. An intercept is the last
        coordinate, and is not penalised.
        """
        X, y = matrix("X", X), floats("y", y)
        if y.shape not in ((X.shape[0],), (X.shape[0], 1)):
            raise InputError(f"X has {X.shape[0]} rows, but y has shape {y.shape}. Give one target a row.")
        y = y.ravel()
        agents = whole("agents", agents, least=1)
        fits_in_memory(
            8.0 * (agents + 8 * X.shape[1]) + 8.0 * agents * X.shape[1],
            f"{agents:,} agents with {X.shape[1]:,} features",
            "Use fewer agents, or drop unused features.",
        )
        labels = np.unique(y)
        model = Model(("logistic" if len(labels) == 2 else "squared") if loss is None else loss, l1, l2, tv, intercept)
        if (kind := parse_loss(model.loss)).classifies:
            y = as_signs(y, labels, kind.name)
        with np.errstate(over="ignore", invalid="ignore"):
            columns = Columns.of(X)
        if not np.isfinite(columns.deviation).all():
            raise InputError("The data's values are so large that their squares overflow. Rescale them.")
        if flag("standardize", standardize):
            X = columns.standardize(X)
            if not intercept:
                columns.note_lost_bias()
        else:
            columns.note_bad_scaling()
        if intercept:
            X = with_intercept(X)
        shares = split_rows(y, agents, split, whole("seed", seed))
        return Problem(PooledRows(X, y, shares, model, agents, X.shape[1]))

    @staticmethod
    def from_agents(functions: Callable[[int], Any], *, agents: int, dim: int) -> "Problem":
        """`functions(i)` returns agent i's `(f, h)`, and is called only on the rank where agent i lives.

        f is None, a `Smooth`, or a pair of functions `(value, grad)`. h is None, a built-in such as `L1`,
        a `Nonsmooth`, or a pair of functions `(value, prox)`.
        """
        if not callable(functions):
            raise InputError(
                f"from_agents takes a function from an agent's number to its (f, h), not a "
                f"{type(functions).__name__}. For a list of pairs, pass `lambda i: pairs[i]`."
            )
        return Problem(OwnFunctions(functions, whole("agents", agents, least=1), whole("dim", dim, least=1)))
