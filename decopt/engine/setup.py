"""Before the first iteration: check the input, place the agents, and give each rank its part."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from decopt.common.arrays import floats
from decopt.common.checks import fits_in_memory
from decopt.common.errors import InputError
from decopt.common.types import Array, Indices
from decopt.engine.agents import Agents
from decopt.engine.pooled import take_share
from decopt.engine.problem import Problem
from decopt.engine.sources import digest
from decopt.engine.team import Team
from decopt.functions.parts import Objective
from decopt.network import placement, spectrum, weights
from decopt.network.exchange import Exchange
from decopt.network.families import family_graph
from decopt.network.graph import Graph

#: About how many arrays of the iterate's size a method and the monitor hold at once.
_COPIES = 8


@dataclass(frozen=True)
class Stage:
    """One rank's part of a run."""

    team: Team
    agents: Agents
    objective: Objective
    exchange: Exchange
    x0: Array
    #: What rank 0 found out about the whole problem and network, known to all ranks.
    facts: dict[str, Any]
    #: The nodes' names, on rank 0.
    names: list[str] | None


def as_graph(graph: Any, agents: int, seed: int = 0) -> Graph:
    if isinstance(graph, Graph):
        return graph
    if isinstance(graph, str):
        return family_graph(graph, agents, seed)
    if hasattr(graph, "edges") and hasattr(graph, "is_directed"):
        return Graph.from_networkx(graph)
    raise InputError(
        f"The graph must be a networkx graph or a family's name such as 'ring', not {type(graph).__name__}."
    )


def require_fit(graph: Graph, agents: int, ranks: int) -> None:
    if graph.n != agents:
        raise InputError(
            f"The graph has {graph.n} nodes, but there are {agents} agents. Each node is one agent: "
            "make the two numbers equal."
        )
    graph.require_connected()
    require_enough_agents(agents, ranks)


def require_enough_agents(agents: int, ranks: int) -> None:
    if ranks > agents:
        raise InputError(
            f"There are {ranks} ranks but only {agents} agents, and every rank needs one. "
            "Start fewer ranks, or use more agents."
        )


def require_alike(team: Team, own: dict[str, Any], cure: str) -> None:
    """Refuse ranks that were given something other than rank 0 was. None stands for whatever rank 0 has."""
    leaders = team.broadcast(own)
    with team.together():
        for what, value in own.items():
            if value is not None and value != leaders[what]:
                raise InputError(f"The {what} differs from rank 0's. {cure}")


def set_up(team: Team, problem: Problem | None, graph: Any, x0: Any, iterations: int) -> Stage:
    """Rank 0's problem, graph and x0 count. Other ranks may pass None, except for `from_agents` problems."""
    facts: dict[str, Any] = {}
    patches: list[placement.Patch] = []
    with team.together():
        if not isinstance(problem, Problem) and (team.leads or problem is not None):
            raise InputError(
                f"The problem must come from Problem.from_data or from_agents, not be {type(problem).__name__}."
            )
        source = problem._source if problem else None
        is_named = isinstance(graph, str)
        if team.leads or not (graph is None or is_named):
            graph = as_graph(graph, source.agents if source else 0)
        if source and team.leads:
            require_fit(graph, source.agents, team.size)
            x0 = checked_start(x0, source.agents, source.dim)
            patches, facts = _divide_network(graph, team.size, movable=source.dealt)
            facts |= source.facts() | {"agents": source.agents, "features": source.dim, "dealt": source.dealt}
    if team.size > 1:
        given = {
            "problem": source.fingerprint() if source else None,
            "graph": digest([graph.n, graph.edges]) if isinstance(graph, Graph) else None,
        }
        cure = (
            "Give every rank the same one (seed what is random), or pass None on all ranks but 0. "
            "For data that each rank holds privately, use Problem.from_agents."
        )
        require_alike(team, given, cure)
    facts = team.broadcast(facts)
    patch = placement.Patch(*team.scatter(patches))
    ids_by_rank = [theirs.ids for theirs in patches]
    with team.together():
        if not (source or facts["dealt"]):
            raise InputError("The problem is None, but one made by from_agents must be passed on every rank.")
        fits_in_memory(
            8.0 * _COPIES * len(patch.ids) * facts["features"],
            f"{len(patch.ids):,} agents of {facts['features']:,} features on one rank",
            "Use fewer agents or features, or ranks on more machines.",
        )
    if source and (team.leads or not source.dealt):
        objective = source.place(team, patch.ids, ids_by_rank)
    else:
        objective = take_share(team)
    exchange = team.exchange(patch)
    start = team.scatter(_rows_of(x0, ids) for ids in ids_by_rank)
    agents = Agents(
        objective, exchange, team, start, n=facts["agents"], spectral_gap=facts["spectral_gap"], iterations=iterations
    )
    return Stage(team, agents, objective, exchange, start, facts, graph.names if team.leads else None)


def _divide_network(graph: Graph, ranks: int, *, movable: bool) -> tuple[list[placement.Patch], dict[str, Any]]:
    laplacian = weights.laplacian(graph, weights.metropolis(graph))
    owners = placement.fewest_cut_owners(graph, ranks) if movable else placement.contiguous_owners(graph.n, ranks)
    patches = placement.patches(laplacian, owners, ranks)
    return patches, {
        "edges": len(graph.edges),
        "spectral_gap": spectrum.spectral_gap(laplacian),
        "rank_links": sum(len(patch.peers) for patch in patches),
        "rows_sent": sum(len(patch.send_rows) for patch in patches),
    }


def checked_start(x0: Any, agents: int, dim: int) -> Array:
    start = np.zeros(dim) if x0 is None else floats("x0", x0)
    if start.shape not in ((dim,), (agents, dim)):
        raise InputError(f"x0 must have shape ({dim},) or ({agents}, {dim}), not {start.shape}.")
    return np.broadcast_to(start, (agents, dim))


def _rows_of(x0: Array, ids: Indices) -> Array:
    return np.ascontiguousarray(x0[ids])


def gather_rows(stage: Stage, rows: Array) -> Array | None:
    """Every agent's row, in the agents' order, on rank 0."""
    pieces = stage.team.gather([stage.agents.ids, rows])
    if not pieces:
        return None
    whole = np.empty((stage.agents.n, *rows.shape[1:]), dtype=rows.dtype)
    for ids, theirs in pieces:
        whole[ids] = theirs
    return whole
