"""Decentralized convex optimization over MPI, with exact communication and computation counters.

The names in `__all__` are public, and nothing else is. Each is imported on first use, because every MPI
rank pays for every import.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_HOMES = {
    "common.errors": ("DecoptWarning", "InputError"),
    "data.sources": ("load_data",),
    "engine.agents": ("Agents",),
    "engine.launch": ("world",),
    "engine.problem": ("Problem",),
    "functions.box_support": ("TotalVariation",),
    "functions.own": ("Nonsmooth", "Smooth"),
    "functions.regularisers": ("ElasticNet", "GroupLasso", "L1", "L2Norm"),
    "functions.sets": ("Box", "HalfSpace", "L1Ball", "L2Ball", "NonNegative", "Simplex"),
    "methods.admm": ("ADMM",),
    "methods.apm_c": ("APMC",),
    "methods.base": ("Method",),
    "methods.dcs": ("DCS",),
    "methods.dgd": ("DGD",),
    "methods.dng": ("DNG",),
    "methods.dual_averaging": ("DualAveraging",),
    "methods.dual_decomposition": ("DualDecomposition",),
    "methods.gradient_tracking": ("GradientTracking",),
    "methods.nids": ("NIDS",),
    "methods.opapc": ("OPAPC",),
    "methods.penalty_apg": ("PenaltyAPG",),
    "methods.penalty_pg": ("PenaltyPG",),
    "methods.pg_extra": ("PGExtra",),
    "methods.subgradient": ("Subgradient",),
    "network.topologies": ("topology",),
    "study.constrained": ("ConstrainedResult", "solve_constrained"),
    "study.loading": ("load_run", "load_study"),
    "study.result": ("Result",),
    "study.solving": ("solve",),
}
__all__ = sorted(name for names in _HOMES.values() for name in names)

if TYPE_CHECKING:
    from decopt.common.errors import DecoptWarning as DecoptWarning
    from decopt.common.errors import InputError as InputError
    from decopt.data.sources import load_data as load_data
    from decopt.engine.agents import Agents as Agents
    from decopt.engine.launch import world as world
    from decopt.engine.problem import Problem as Problem
    from decopt.functions.box_support import TotalVariation as TotalVariation
    from decopt.functions.own import Nonsmooth as Nonsmooth
    from decopt.functions.own import Smooth as Smooth
    from decopt.functions.regularisers import L1 as L1
    from decopt.functions.regularisers import ElasticNet as ElasticNet
    from decopt.functions.regularisers import GroupLasso as GroupLasso
    from decopt.functions.regularisers import L2Norm as L2Norm
    from decopt.functions.sets import Box as Box
    from decopt.functions.sets import HalfSpace as HalfSpace
    from decopt.functions.sets import L1Ball as L1Ball
    from decopt.functions.sets import L2Ball as L2Ball
    from decopt.functions.sets import NonNegative as NonNegative
    from decopt.functions.sets import Simplex as Simplex
    from decopt.methods.admm import ADMM as ADMM
    from decopt.methods.apm_c import APMC as APMC
    from decopt.methods.base import Method as Method
    from decopt.methods.dcs import DCS as DCS
    from decopt.methods.dgd import DGD as DGD
    from decopt.methods.dng import DNG as DNG
    from decopt.methods.dual_averaging import DualAveraging as DualAveraging
    from decopt.methods.dual_decomposition import DualDecomposition as DualDecomposition
    from decopt.methods.gradient_tracking import GradientTracking as GradientTracking
    from decopt.methods.nids import NIDS as NIDS
    from decopt.methods.opapc import OPAPC as OPAPC
    from decopt.methods.penalty_apg import PenaltyAPG as PenaltyAPG
    from decopt.methods.penalty_pg import PenaltyPG as PenaltyPG
    from decopt.methods.pg_extra import PGExtra as PGExtra
    from decopt.methods.subgradient import Subgradient as Subgradient
    from decopt.network.topologies import topology as topology
    from decopt.study.constrained import ConstrainedResult as ConstrainedResult
    from decopt.study.constrained import solve_constrained as solve_constrained
    from decopt.study.loading import load_run as load_run
    from decopt.study.loading import load_study as load_study
    from decopt.study.result import Result as Result
    from decopt.study.solving import solve as solve


def __getattr__(name: str) -> Any:
    if name == "testing":
        return import_module("decopt.testing")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"decopt.{home}"), name)
    raise AttributeError(f"module 'decopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
