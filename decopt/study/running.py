"""Running an experiment: rank 0 reads the data and builds the graph, and all ranks solve."""

import os
from dataclasses import asdict
from typing import Any

from decopt.common.checks import whole
from decopt.common.errors import InputError, note
from decopt.data.sources import is_builtin, load_table
from decopt.engine.problem import Problem
from decopt.engine.result import Result
from decopt.engine.setup import require_enough_agents, require_fit
from decopt.engine.stopping import Plan
from decopt.functions.losses import parse_loss
from decopt.methods.registry import method_named
from decopt.network.families import family_graph, fixed_size
from decopt.network.graph import Graph
from decopt.study.experiment import Experiment
from decopt.study.solving import open_job

#: How many agents there are when neither a flag, the topology nor a launcher says.
DEFAULT_AGENTS = 8


def run_experiment(experiment: Experiment, comm: Any, *, overwrite: bool = False, progress: bool = False) -> Result:
    e = experiment
    with open_job(comm, e.out, overwrite=overwrite) as job:
        problem = graph = None
        with job.team.together():
            plan = Plan.checked(e.iterations, e.tol, e.record_every, e.worst_of)
            method = method_named(e.method, e.set or {})
            if job.team.leads:
                graph = graph_of(e, None if comm is None else job.team.size)
                problem = problem_of(e, graph.n)
        result = job.run(problem, graph, method, plan, x0=None, progress=progress)
        # Where it ran and where it went are left out, so that the file can be run again as it is.
        job.save(result, asdict(e) | asdict(plan) | {"data": _absolute(e.data), "ranks": None, "out": None})
    return result


def agents_of(experiment: Experiment, ranks: int | None) -> int:
    if experiment.agents is not None:
        agents = whole("agents", experiment.agents, least=1)
    elif not (agents := fixed_size(experiment.topology) or ranks or 0):
        note(f"Running {DEFAULT_AGENTS} agents in this process. Choose their number with --agents.")
        agents = DEFAULT_AGENTS
    require_enough_agents(agents, ranks or 1)
    return agents


def graph_of(experiment: Experiment, ranks: int | None) -> Graph:
    agents = agents_of(experiment, ranks)
    graph = family_graph(experiment.topology, agents, whole("seed", experiment.seed))
    require_fit(graph, agents, ranks or 1)
    return graph


def problem_of(experiment: Experiment, agents: int) -> Problem:
    e = experiment
    if e.data is None:
        raise InputError("No data was named. Try --data breast_cancer, or give a file's path.")
    table = load_table(e.data, seed=e.seed, classify=e.loss is not None and parse_loss(e.loss).classifies)
    return Problem.from_data(
        table.X,
        table.y,
        agents=agents,
        loss=e.loss,
        l1=e.l1,
        l2=e.l2,
        tv=e.tv,
        standardize=e.standardize,
        intercept=e.intercept,
        split=e.split,
        seed=e.seed,
    )


def _absolute(data: str | None) -> str | None:
    return data if data is None or is_builtin(data) else os.path.abspath(os.path.expanduser(data))
