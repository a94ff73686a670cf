"""A problem whose rows are all on rank 0, which deals each rank its own agents' rows."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from scipy import sparse

from decopt.common.types import Array, Indices, Matrix
from decopt.data.splits import Shares
from decopt.engine.sources import Source, digest
from decopt.engine.team import Team
from decopt.functions.model import Model
from decopt.functions.parts import Objective
from decopt.functions.rows import Layout


@dataclass(frozen=True, eq=False)
class PooledRows(Source):
    X: Matrix
    y: Array
    shares: Shares
    model: Model
    agents: int
    dim: int
    dealt = True

    def facts(self) -> dict[str, Any]:
        return {"rows": len(self.y), "problem": asdict(self.model)}

    def fingerprint(self) -> str:
        return digest([self.X, self.y, self.shares, asdict(self.model)])

    def place(self, team: Team, ids: Indices, ids_by_rank: Sequence[Indices]) -> Objective:
        stored = self.X.nnz if sparse.issparse(self.X) else self.X.size
        common = (
            asdict(self.model),
            Layout.choose(self.shares.counts, self.dim, stored),
            self.agents / len(self.y),
        )

        def parcel(theirs: Indices) -> tuple[Any, ...]:
            rows = self.shares.rows_of(theirs)
            return self.X[rows], self.y[rows], self.shares.counts[theirs], *common

        return take_share(team, map(parcel, ids_by_rank))


def take_share(team: Team, parcels: Iterable[tuple[Any, ...]] = ()) -> Objective:
    X, y, counts, model, layout, weight = team.scatter(parcels)
    with team.together():
        objective = Model(**model).objective(X, y, counts, Layout(*layout), weight)
    return objective
