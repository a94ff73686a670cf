"""An experiment: the keys that the flags of `decopt run` and an experiment file share."""

import os
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from decopt.common.checks import choice
from decopt.common.errors import InputError
from decopt.common.text import read_text

FORMAT_VERSION = 1


class Column:
    """The kind of a key that is text or a number, and is text on the command line."""


class Switch:
    """The kind of a key that is true, false or a number."""


#: For each kind of key, the TOML types that it takes, and how to say so.
_KINDS: dict[type, tuple[tuple[type, ...], str]] = {
    str: ((str,), "text in quotes"),
    int: ((int, float), "a whole number"),
    float: ((int, float), "a number"),
    bool: ((bool,), "true or false"),
    dict: ((dict,), "a table"),
    list: ((list, str, int), "a column or a list of columns"),
    Switch: ((bool, int, float), "true, false or a number"),
    Column: ((str, int, float, bool), "text in quotes or a number"),
}


def _key(kind: type, metavar: str | None, words: str, default: Any = None) -> Any:
    return field(default=default, metadata={"kind": kind, "metavar": metavar, "help": words})


@dataclass(frozen=True)
class Experiment:
    data: str | None = _key(
        str,
        "FILE|NAME",
        "A CSV, TSV, xlsx, npz or LIBSVM file; one for each agent, as in site_{agent}.csv; breast_cancer, diabetes, "
        "digits, iris or wine; or "
        "synthetic[:rows=N,features=D,condition=C,noise=S,density=P].",
    )
    target: str | int | None = _key(Column, "COLUMN", "The target's name, or its position from 1. Default: the last.")
    drop: Sequence[str | int] = _key(list, "COLUMN", "Leave this column out. Repeatable.", ())
    categorical: Sequence[str | int] = _key(list, "COLUMN", "One-hot encode this column of numbers. Repeatable.", ())
    positive: str | float | None = _key(Column, "LABEL", "Classify this label against the rest.")
    missing: str | None = _key(str, "mean|drop", "Fill missing values with their column's mean, or drop their rows.")
    header: bool | None = _key(bool, None, "Whether a table has a header. Default: worked out.")
    decimal: str | None = _key(str, "point|comma", "A table's decimal mark. Default: worked out.")
    sheet: str | None = _key(str, "NAME", "The sheet of a workbook. Default: the fullest.")
    standardize: bool = _key(bool, None, "Give each feature mean 0 and deviation 1 (sparse: only scale).", False)
    intercept: bool = _key(bool, None, "Add an unpenalised intercept as the last coordinate.", False)
    loss: str | None = _key(
        str,
        "NAME",
        "logistic, squared, huber[:delta=D], hinge, absolute or quantile[:tau=T]. "
        "Default: logistic for two labels, else squared.",
    )
    l1: float = _key(float, "A", "Add A·‖x‖₁.", 0.0)
    l2: float = _key(float, "B", "Add (B/2)·‖x‖².", 0.0)
    tv: float = _key(float, "C", "Add the total variation C·Σ|x[c+1] − x[c]|.", 0.0)
    split: str | None = _key(str, "HOW", "shuffle (default), contiguous, sorted, dirichlet:A, or by:COLUMN.")
    seed: int = _key(int, "S", "Seeds the split, a random graph and synthetic data. Default: 0.", 0)
    topology: str = _key(
        str,
        "FAMILY[:KEY=VALUE,…]|FILE",
        "ring (default), path, star, complete, grid, torus, hypercube, tree, barbell, random-regular, "
        "erdos-renyi, geometric, small-world or scale-free; zoo:NAME or sndlib:NAME; or a graph file.",
        "ring",
    )
    largest_component: bool = _key(bool, None, "Keep only the graph's largest component.", False)
    weights: str = _key(
        str,
        "RULE|FILE",
        "metropolis (default), lazy-metropolis, max-degree, best-constant, fastest-mixing, or a file with W.",
        "metropolis",
    )
    agents: int | None = _key(int, "N", "Default: as the topology or the sites have it, else the ranks, else 8.")
    method: str = _key(str, "NAME|FILE.py:CLASS", "Default: penalty-apg. `decopt methods` lists them.", "penalty-apg")
    set: Mapping[str, Any] | None = _key(dict, "KEY=VALUE", "A setting of the method. Repeatable.")
    iterations: int | None = _key(int, "K", "How many to run (5000); with --tol, the most to run (100000).")
    tol: float | None = _key(float, "T", "Stop once stationarity and disagreement are both within T.")
    reference: bool | float = _key(
        Switch, "[VALUE]", "Report true gaps: to the optimum, computed centrally, or to VALUE.", False
    )
    accuracy: float | None = _key(float, "E", "Stop once the worst agent's gap is E times the gap at the start.")
    record_every: int | None = _key(int, "K", "Record history every K iterations. Default: log-spaced.")
    worst_of: int | None = _key(int, "M", "Take worst_objective over M agents. Default: all up to 64, else 16.")
    ranks: int | None = _key(int, "R", "Start R MPI ranks on this machine.")
    checkpoint_every: float | None = _key(float, "SECONDS", "Between checkpoints in the run folder. Default: 300.")
    out: str | None = _key(str, "DIR", "Write the run folder here.")

    @staticmethod
    def combine(file: Path | None, flags: Mapping[str, Any]) -> "Experiment":
        """The file's keys, overridden by the flags. Settings are overridden one by one."""
        keys = read_experiment(file) if file else {}
        if "method" in flags and flags["method"] != keys.get("method", flags["method"]):
            keys.pop("set", None)  # They were meant for the file's method.
        settings = keys.get("set", {}) | flags.get("set", {})
        return Experiment(**{**keys, **flags, "set": settings})


def require_known_format(version: Any, path: Path) -> None:
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version!r}, and this decopt reads {FORMAT_VERSION}. Upgrade decopt."
        )


def read_toml(path: Path) -> dict[str, Any]:
    try:
        table = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f'{path} is not valid TOML: {error}. Its lines read like `data = "breast_cancer"`.') from None
    require_known_format(table.pop("format_version", FORMAT_VERSION), path)
    # A run folder's file keeps these two for the reader.
    return {key: value for key, value in table.items() if key not in ("chosen", "versions")}


def read_experiment(path: Path) -> dict[str, Any]:
    table = read_toml(path)
    if "sweep" in table:
        raise InputError(f"{path} is a study. Run it with `decopt sweep`.")
    try:
        return anchored(checked_keys(table), path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def checked_keys(table: Mapping[str, Any], also: Sequence[str] = ()) -> dict[str, Any]:
    """`also` are keys that the caller has taken out, to be suggested for a misspelt one."""
    kinds = {item.name: item.metadata["kind"] for item in fields(Experiment)}
    keys: dict[str, Any] = {}
    for written, value in table.items():
        key = choice("key", written.replace("-", "_"), [*kinds, *also])
        types, wanted = _KINDS[kinds[key]]
        if type(value) not in types:
            raise InputError(f"{written} must be {wanted}, not {value!r}.")
        if key in keys:
            raise InputError(f"{key} is given twice. Keep one.")
        keys[key] = value.strip() if isinstance(value, str) else value
    return keys


def anchored(keys: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """With absolute paths. Those in a file are relative to the file, so that it means the same from anywhere."""
    from decopt.data.sources import is_builtin
    from decopt.methods.registry import own_file
    from decopt.network.topologies import is_file
    from decopt.network.weights import RULES

    def located(key: str, value: str) -> str:
        path = os.path.abspath(folder / os.path.expanduser(value))
        is_path = {
            "data": not is_builtin(value),
            "topology": is_file(value),
            "weights": value not in RULES,
            "out": True,
        }
        # A misspelt name stays as it is, so that the refusal can suggest the right one.
        is_name = key != "out" and not os.path.exists(path) and not {".", "/", "{"} & set(value.partition(":")[0])
        return path if is_path[key] and not is_name else value

    if path := own_file(keys.get("method") or ""):
        keys = {**keys, "method": os.path.abspath(folder / os.path.expanduser(path)) + keys["method"][len(path) :]}
    paths = [key for key in ("data", "topology", "weights", "out") if keys.get(key) is not None]
    return {**keys, **{key: located(key, keys[key]) for key in paths}}


def relative_paths(keys: Mapping[str, Any], folder: Path) -> dict[str, str]:
    """Of anchored keys, those that name input files, as seen from `folder`."""
    named = {key: keys.get(key) or "" for key in ("data", "topology", "weights", "method")}
    return {key: os.path.relpath(value, folder) for key, value in named.items() if os.path.isabs(value)}
