"""What a method is."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Self

from decopt.common.types import Array

if TYPE_CHECKING:
    from decopt.engine.agents import Agents


class Method(ABC):
    """A frozen dataclass of settings, with a recurrence written for a block of agents.

    The state is a named tuple of numbers and of arrays with one row for each agent; its field `x` is the
    agents' answer. A method holds no loop, timer, counter or MPI call: `agents` is its only way to the world.
    """

    name: ClassVar[str]
    #: What the method asks of the problem; see `needs.py`.
    needs: ClassVar[tuple[str, ...]] = ()

    def resolve(self, agents: "Agents") -> Self:
        """These settings, with every one left open chosen from the problem and the network."""
        return self

    @abstractmethod
    def init(self, agents: "Agents", x0: Array) -> Any:
        """The state before the first iteration."""

    @abstractmethod
    def step(self, agents: "Agents", state: Any) -> Any:
        """The state after one more iteration."""
