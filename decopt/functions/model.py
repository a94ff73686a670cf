"""A loss with its regularisers, and the objective that they make of some agents' rows."""

from dataclasses import dataclass

import numpy as np

from decopt.common.checks import flag, real
from decopt.common.types import Array, Indices, Matrix
from decopt.functions.data_loss import data_loss
from decopt.functions.losses import SmoothLoss, parse_loss
from decopt.functions.parts import NoNonsmooth, NonsmoothPart, Objective
from decopt.functions.regularisers import L1, ClosedForm
from decopt.functions.rows import Layout


@dataclass(frozen=True)
class Model:
    loss: str
    l1: float
    l2: float
    #: Whether the last coordinate is an intercept, which no regulariser touches.
    intercept: bool

    def __post_init__(self) -> None:
        object.__setattr__(self, "loss", parse_loss(self.loss).spec)
        for name in ("l1", "l2"):
            object.__setattr__(self, name, real(name, getattr(self, name), least=0))
        flag("intercept", self.intercept)

    def objective(self, X: Matrix, y: Array, counts: Indices, layout: Layout, weight: float) -> Objective:
        """`X` and `y` are ordered by agent, `counts` rows to each; `weight` is agents / all rows."""
        agents, loss = len(counts), parse_loss(self.loss)
        penalised = np.ones(X.shape[1])
        penalised[-1] = not self.intercept
        h: NonsmoothPart = NoNonsmooth()
        if self.l1:
            h = ClosedForm(L1(self.l1 * penalised if self.intercept else self.l1), agents, shared=True)
        assert isinstance(loss, SmoothLoss)
        return Objective(data_loss(X, y, counts, layout, loss, weight, self.l2 * penalised), h)
