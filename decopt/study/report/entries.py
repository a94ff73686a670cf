"""Runs and cells in one form, and the ways in which a report groups them."""

import math
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from decopt.common.errors import InputError, notes_to
from decopt.common.types import Array
from decopt.methods.registry import METHODS
from decopt.study.experiment import Experiment, read_experiment
from decopt.study.loading import load_run
from decopt.study.result import Result, plain
from decopt.study.running import problem_of
from decopt.study.solving import solve
from decopt.study.sweep.store import StudyFolder, reached

K = TypeVar("K", bound=Hashable)
_KEYS = {item.name for item in fields(Experiment)} | {"study"}


@dataclass(frozen=True)
class Entry:
    """A cell, as `store` keeps it, with its `labels`. A run is a cell labelled with its folder."""

    cell: dict[str, Any]

    @property
    def labels(self) -> dict[str, Any]:
        return self.cell["labels"]

    @property
    def summary(self) -> dict[str, Any]:
        return self.cell["summary"]

    @property
    def has_run(self) -> bool:
        return "summary" in self.cell and self.cell["status"] != "failed"

    @property
    def has_accuracy(self) -> bool:
        return self.has_run and self.cell["experiment"].get("accuracy") is not None

    @property
    def reached(self) -> bool:
        return self.has_accuracy and reached(self.cell)

    def column(self, name: str) -> Array:
        return np.array(self.cell["history"][name], dtype=np.float64)

    @property
    def topology(self) -> str:
        return Path(self.cell["experiment"].get("topology", "a graph from Python")).name

    @property
    def series(self) -> str:
        """What gets a line of its own: the method, with its swept settings."""
        own = (
            f"{key.removeprefix('set.')} {value}"
            for key, value in self.labels.items()
            if key not in _KEYS and value is not None
        )
        return ", ".join([self.summary["method"], *own])

    @property
    def setting(self) -> str:
        """The swept keys that say what is solved, apart from the network and the seed."""
        others = {
            key: value for key, value in self.labels.items() if key in _KEYS - {"method", "agents", "seed", "topology"}
        }
        return ", ".join(f"{key} {value}" for key, value in others.items())

    @property
    def group(self) -> str:
        return ", ".join(filter(None, [self.topology, self.setting]))


def grouped(entries: Iterable[Entry], key: Callable[[Entry], K]) -> dict[K, list[Entry]]:
    groups: dict[K, list[Entry]] = {}
    for entry in entries:
        groups.setdefault(key(entry), []).append(entry)
    return groups


def run_entry(result: Result, experiment: dict[str, Any], labels: dict[str, Any]) -> Entry:
    content = {
        "status": result.status,
        "reason": result.advice,
        "summary": result.summary(),
        "history": plain(result.history),
    }
    return Entry(content | {"experiment": experiment, "labels": labels})


def _with_gaps(result: Result, experiment: dict[str, Any]) -> Result:
    """For a run made without a reference: one is found now, if its data is at hand and unchanged."""
    if result.reference or not experiment.get("data"):
        return result
    with suppress(InputError), notes_to(lambda _message: None):
        problem = problem_of(Experiment(**experiment), result.agents)
        there = solve(problem, "path", "subgradient", x0=result.x, iterations=0, reference=True)
        if there.reference and math.isclose(there.objective, result.objective, rel_tol=1e-11):
            gaps = {"worst_gap": result.history["worst_objective"] - there.reference["value"]}
            return replace(result, history=result.history | gaps, reference=there.reference)
    return result


def _label_differences(entries: list[Entry]) -> None:
    """Folders side by side may differ in keys that none of them sweeps."""
    ran = [entry for entry in entries if entry.has_run]
    for key in ("data", "standardize", "intercept", "l1", "l2", "tv", "topology", "weights", "agents", "accuracy"):
        values = [(entry.summary if key == "agents" else entry.cell["experiment"]).get(key) for entry in ran]
        if any(value != values[0] for value in values):
            for entry, value in zip(ran, values, strict=True):
                entry.labels.setdefault(key, Path(value).name if isinstance(value, str) else value)


def read_entries(folders: list[Path]) -> tuple[str, dict[str, Any], list[Entry]]:
    """A title, the first study's network model, and the entries."""
    titles, networks, entries = [], [], []
    for folder in folders:
        if (study := StudyFolder(folder)).manifest.exists():
            manifest, cells = study.load()
            titles.append(manifest["name"])
            networks.append(manifest["network"])
            apart = {"study": folder.resolve().name} if len(folders) > 1 else {}
            entries += [Entry(cell | {"labels": apart | cell["labels"]}) for cell in cells]
        else:
            result, experiment = load_run(folder), read_experiment(folder / "experiment.toml")
            titles.append(folder.resolve().name)
            entries.append(run_entry(_with_gaps(result, experiment), experiment, {"run": titles[-1]}))
    if len(folders) > 1:
        _label_differences(entries)
    return ", ".join(titles), next(iter(networks), {}), entries


def own_methods(entries: list[Entry]) -> list[str]:
    return sorted({entry.summary["method"] for entry in entries if entry.has_run} - set(METHODS))
