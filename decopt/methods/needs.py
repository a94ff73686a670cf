"""What a method may ask of a problem, checked before the first iteration."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from decopt.common.checks import choice
from decopt.common.errors import InputError
from decopt.methods.base import Method
from decopt.methods.registry import METHODS

if TYPE_CHECKING:
    from decopt.engine.agents import Agents

M = TypeVar("M", bound=Method)

#: For each need, whether the agents meet it, and what is wrong if they do not.
NEEDS: dict[str, tuple[Callable[["Agents"], bool], str]] = {
    "smooth": (lambda agents: agents.is_smooth, "needs a smooth problem, but this one has a non-smooth term"),
    "prox": (lambda agents: agents.prox_is_exact, "needs an exact prox, but this problem's h has none"),
    "inexact prox": (lambda agents: agents.has_prox, "needs a prox, exact or not, but an agent's h has none"),
    "subgradients": (lambda agents: agents.has_subgradients, "needs subgradients, but an agent's h has none"),
    "strong convexity": (
        lambda agents: agents.mu > 0,
        "needs every f_i to be strongly convex (an l2 term), but mu = 0",
    ),
}


def _unmet(method: Any, agents: "Agents") -> list[str]:
    needs = [method.needs] if isinstance(method.needs, str) else method.needs
    if getattr(method, "mu", None):  # The user vouches for it.
        needs = [need for need in needs if need != "strong convexity"]
    return [need for need in needs if not NEEDS[choice("need", need, NEEDS)][0](agents)]


def prepared(method: M, agents: "Agents") -> M:
    """The method with its settings resolved; or a refusal that names the methods that can solve the problem."""
    if unmet := _unmet(method, agents):
        able = [name for name, other in METHODS.items() if not _unmet(other, agents)]
        cure = f"These methods can solve it: {', '.join(able)}." if able else "Give every h a prox."
        raise InputError(f"{method.name} {NEEDS[unmet[0]][1]}. {cure}")
    return method.resolve(agents)
