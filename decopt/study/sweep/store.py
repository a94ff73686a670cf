"""A study's folder: study.json, one file for each cell in cells/, and results.csv."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from decopt.common.errors import InputError
from decopt.study.cost import CostModel, local_steps
from decopt.study.experiment import FORMAT_VERSION
from decopt.study.files import csv_text, read_json, write_whole

if TYPE_CHECKING:
    from decopt.study.sweep.grid import Study

_COUNTED = ("rounds", "messages", "bytes", "gradients")
COLUMNS = (
    *("status", "spectral_gap", *(f"{name}_to_accuracy" for name in _COUNTED), "seconds"),
    *("local_steps_to_accuracy", "modelled_time_to_accuracy", "reason"),
)
#: A cell with one of these is computed (again).
UNFINISHED = ("pending", "failed")


def write_cell(path: Path, content: dict[str, Any]) -> None:
    write_whole(path, json.dumps({"format_version": FORMAT_VERSION} | content, allow_nan=False))


def reached(cell: dict[str, Any]) -> bool:
    """A cell may also converge by `tol`, short of its accuracy."""
    gaps = cell.get("history", {}).get("worst_gap")
    return cell["status"] == "converged" and gaps[-1] <= cell["experiment"]["accuracy"] * abs(gaps[0])


class StudyFolder:
    def __init__(self, path: Path) -> None:
        self.path, self.manifest = path, path / "study.json"

    def cell_path(self, key: str) -> Path:
        return self.path / "cells" / f"{key}.json"

    def begin(self, study: "Study") -> None:
        taken = [name for name in ("results.csv", "report.html", "summary.json") if (self.path / name).exists()]
        if taken and not self.manifest.exists():
            raise InputError(f"{self.path} has a {taken[0]} that is no study's. Choose another folder.")
        (self.path / "cells").mkdir(parents=True, exist_ok=True)
        rows = [{"labels": cell.labels, "cell": cell.key} for cell in study.cells]
        write_cell(
            self.manifest, {"name": study.name, "swept": study.swept, "network": asdict(study.cost), "rows": rows}
        )

    def cell(self, key: str) -> dict[str, Any]:
        """A file cut short by a crash of the machine counts as not yet computed."""
        try:
            return read_json(self.cell_path(key))
        except InputError as error:
            if "format version" in str(error):
                raise
            return {"status": "pending"}

    def load(self) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        """The manifest, and each row's cell with its `labels`."""
        manifest = read_json(self.manifest)
        return manifest, [self.cell(row["cell"]) | {"labels": row["labels"]} for row in manifest["rows"]]

    def table(self) -> tuple[list[str], list[dict[str, Any]]]:
        manifest, cells = self.load()
        return [*manifest["swept"], *COLUMNS], [row_of(cell, CostModel(**manifest["network"])) for cell in cells]

    def write_table(self) -> list[dict[str, Any]]:
        columns, rows = self.table()
        write_whole(self.path / "results.csv", csv_text(columns, rows))
        return rows


def row_of(cell: dict[str, Any], cost: CostModel) -> dict[str, Any]:
    labels = {
        key: ",".join(map(str, value)) if isinstance(value, list) else value for key, value in cell["labels"].items()
    }
    row = labels | {"status": cell["status"], "reason": cell.get("reason")}
    if summary := cell.get("summary"):
        row |= {"spectral_gap": summary["spectral_gap"], "seconds": round(summary["seconds"]["solve"], 6)}
        if reached(cell):
            counters = summary["counters"]
            row |= {f"{name}_to_accuracy": counters[name] for name in _COUNTED}
            row["local_steps_to_accuracy"] = int(local_steps(counters, 1))
            row["modelled_time_to_accuracy"] = float(f"{cost.seconds(counters, summary):.6g}")
    return row
