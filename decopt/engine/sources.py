"""Where the agents' functions come from, and how they reach the rank on which each agent lives."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from decopt.common.types import Indices
from decopt.engine.packing import pack
from decopt.engine.team import Team
from decopt.functions.mixed import objective_of
from decopt.functions.parts import Objective


def digest(value: Any) -> str:
    """A short fingerprint of anything that `pack` takes."""
    text, arrays = pack(value)
    hashed = hashlib.sha256(text.encode())
    for array in arrays:
        hashed.update(str(array.shape).encode())
        hashed.update(array.astype("<f8" if array.dtype.kind == "f" else "<i8", order="C", copy=False).data)
    return hashed.hexdigest()[:32]


class Source(ABC):
    agents: int
    dim: int
    #: Whether rank 0 alone holds the data and deals it out. Agents may then be placed on any rank.
    dealt: ClassVar[bool] = False

    def facts(self) -> dict[str, Any]:
        """What a summary says about the problem."""
        return {"rows": None, "problem": {}}

    def fingerprint(self) -> str:
        return digest([self.agents, self.dim])

    @abstractmethod
    def place(self, team: Team, ids: Indices, ids_by_rank: Sequence[Indices]) -> Objective:
        """The objective of this rank's agents. Collective; only rank 0 knows `ids_by_rank`."""


@dataclass(frozen=True)
class OwnFunctions(Source):
    functions: Callable[[int], Any]
    agents: int
    dim: int

    def place(self, team: Team, ids: Indices, ids_by_rank: Sequence[Indices]) -> Objective:
        with team.together():
            objective = objective_of([self.functions(agent) for agent in ids.tolist()], ids, self.dim)
        return objective
