"""Opening what runs and studies have written."""

import csv
import os
import zipfile
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from decopt.common.errors import InputError
from decopt.engine.monitor import COUNTERS
from decopt.study.files import read_json
from decopt.study.result import Result
from decopt.study.sweep.store import StudyFolder


def load_run(folder: str | os.PathLike[str]) -> Result:
    """The result that is saved in a run folder."""
    path = Path(folder).expanduser()
    if StudyFolder(path).manifest.exists():
        raise InputError(f"{path} holds a study, not a run. Open it with load_study.")
    if not (path / "summary.json").exists():
        cure = (
            "Finish it with `decopt resume`."
            if (path / "checkpoints").exists()
            else "Name a folder written with --out."
        )
        raise InputError(f"{path} holds no finished run. {cure}")
    summary = read_json(path / "summary.json")
    try:
        names, *rows = csv.reader((path / "history.csv").read_text().splitlines())
        columns = zip(names, zip(*rows, strict=True), strict=True)
        history = {
            name: np.array(cells, dtype=int if name in ("iteration", *COUNTERS) else float) for name, cells in columns
        }
        with np.load(path / "solution.npz", allow_pickle=False) as solution:
            bulk = {
                "history": history,
                "agent_x": solution["x"],
                "x": solution["mean"],
                "nodes": solution["nodes"].tolist(),
            }
        values: dict[str, Any] = {
            item.name: np.nan if item.type is float and summary.get(item.name) is None else (summary | bulk)[item.name]
            for item in fields(Result)
        }
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"The run in {path} is damaged ({error}). `decopt resume` writes its files again.") from None
    return Result(**values)


def load_study(folder: str | os.PathLike[str]) -> Any:
    """A study's table as a pandas DataFrame, with a row for each cell."""
    import pandas

    study = StudyFolder(Path(folder).expanduser())
    if not study.manifest.exists():
        raise InputError(f"{study.path} holds no study. Name a folder of `decopt sweep`, or open a run with load_run.")
    columns, rows = study.table()
    return pandas.DataFrame(rows, columns=columns)
