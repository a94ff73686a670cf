"""An experiment: the keys that the flags of `decopt run` and an experiment file share."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from decopt.common.checks import choice
from decopt.common.errors import InputError
from decopt.common.text import read_text

FORMAT_VERSION = 1
_KINDS = {
    str: "text in quotes",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    dict: "a table",
}


def _key(kind: type, metavar: str | None, words: str, default: Any = None) -> Any:
    return field(default=default, metadata={"kind": kind, "metavar": metavar, "help": words})


@dataclass(frozen=True)
class Experiment:
    data: str | None = _key(
        str,
        "FILE|NAME",
        "A LIBSVM file; breast_cancer, diabetes, digits, iris or wine; or "
        "synthetic[:rows=N,features=D,condition=C,noise=S,density=P].",
    )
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
    split: str = _key(str, "HOW", "How rows go to agents: shuffle (default), contiguous or sorted.", "shuffle")
    seed: int = _key(int, "S", "Seeds the split, a random graph and synthetic data. Default: 0.", 0)
    topology: str = _key(
        str,
        "FAMILY[:KEY=VALUE,…]",
        "ring (default), path, star, complete, grid, torus, hypercube, tree, barbell, random-regular, "
        "erdos-renyi, geometric, small-world or scale-free.",
        "ring",
    )
    agents: int | None = _key(int, "N", "Default: the topology's size if it has one, else the ranks, else 8.")
    method: str = _key(str, "NAME", "penalty-apg (default) or penalty-pg.", "penalty-apg")
    set: Mapping[str, Any] | None = _key(
        dict, "KEY=VALUE", "A method's setting: beta, L, mu, schedule, inner, …. Repeatable."
    )
    iterations: int | None = _key(int, "K", "How many to run (5000); with --tol, the most to run (100000).")
    tol: float | None = _key(float, "T", "Stop once stationarity and disagreement are both within T.")
    record_every: int | None = _key(int, "K", "Record history every K iterations. Default: log-spaced.")
    worst_of: int | None = _key(int, "M", "Take worst_objective over M agents. Default: all up to 128, else 32.")
    ranks: int | None = _key(int, "R", "Start R MPI ranks on this machine.")
    out: str | None = _key(str, "DIR", "Write the run folder here.")

    @staticmethod
    def combine(file: Path | None, flags: Mapping[str, Any]) -> "Experiment":
        """The file's keys, overridden by the flags. Settings are overridden one by one."""
        keys = read_experiment(file) if file else {}
        if "method" in flags and flags["method"] != keys.get("method", flags["method"]):
            keys.pop("set", None)  # They were meant for the file's method.
        settings = keys.get("set", {}) | flags.get("set", {})
        return Experiment(**{**keys, **flags, "set": settings})


def read_experiment(path: Path) -> dict[str, Any]:
    try:
        table = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f'{path} is not valid TOML: {error}. Its lines read like `data = "breast_cancer"`.') from None
    try:
        keys = _checked(table)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return _anchored(keys, path.parent)


def _checked(table: dict[str, Any]) -> dict[str, Any]:
    version = table.pop("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(f"its format_version is {version!r}, and this decopt reads {FORMAT_VERSION}. Upgrade decopt.")
    for record in ("chosen", "versions"):  # A run folder's file keeps these for the reader.
        table.pop(record, None)
    kinds = {item.name: item.metadata["kind"] for item in fields(Experiment)}
    keys: dict[str, Any] = {}
    for written, value in table.items():
        key = choice("key", written.replace("-", "_"), kinds)
        kind = kinds[key]
        if type(value) is not kind and not (kind in (int, float) and type(value) in (int, float)):
            raise InputError(f"{written} must be {_KINDS[kind]}, not {value!r}.")
        if key in keys:
            raise InputError(f"{key} is given twice. Keep one.")
        keys[key] = value
    return keys


def _anchored(keys: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Paths in a file are relative to the file, so that it means the same from any directory."""
    from decopt.data.sources import is_builtin

    paths = [key for key in ("data", "out") if key in keys and not (key == "data" and is_builtin(keys[key]))]
    return keys | {key: os.path.abspath(folder / os.path.expanduser(keys[key])) for key in paths}
