"""LIBSVM files: `label index:value …` on each line.

scikit-learn does the reading. Where it balks, the lines are checked one by one, to name the line at fault
or else to put unsorted indices in order.
"""

import io
import math
from pathlib import Path

import numpy as np
from scipy import sparse

from decopt.common.errors import InputError
from decopt.common.text import read_text
from decopt.data.table import Table

#: The greatest feature index. Every agent holds several dense vectors of this length.
MAX_INDEX = 100_000_000


def read_libsvm(path: Path) -> Table:
    """Indices count from 1, unless an index 0 occurs."""
    text = read_text(path)
    try:
        table = _parse(text)
    except (ValueError, OverflowError):
        table = _parse("\n".join(_tidy(line, path, number) for number, line in enumerate(text.split("\n"), 1)))
    if not table.X.nnz:
        raise InputError(f"{path} has no index:value pair. Each line should read like `+1 3:0.5 7:1`.")
    return Table(table.X[:, 1:], table.y) if table.X.indices.min() > 0 else table


def _parse(text: str) -> Table:
    from sklearn.datasets import load_svmlight_file

    X, y = load_svmlight_file(io.BytesIO(text.encode()), zero_based=True)
    if X.shape[1] > MAX_INDEX + 1 or not (np.isfinite(X.data).all() and np.isfinite(y).all()):
        raise ValueError
    return Table(sparse.csr_array(X), y)


def _is_number(text: str) -> bool:
    try:
        return text.isascii() and math.isfinite(float(text))
    except ValueError:
        return False


def _tidy(line: str, path: Path, number: int) -> str:
    def refuse(problem: str) -> InputError:
        return InputError(f"{path}, line {number}: {problem}")

    words = line.partition("#")[0].split()
    if not words:
        return ""
    label, *pairs = words
    if not _is_number(label):
        raise refuse(f"{label[:40]!r} is not a label. A LIBSVM line starts with one finite number.")
    entries: dict[int, str] = {}
    for pair in pairs:
        index, _, value = pair.partition(":")
        if index == "qid":
            continue
        if not (index.isascii() and index.isdigit() and _is_number(value)):
            raise refuse(f"{pair[:40]!r} is not index:value, a whole number and a finite one, as in 3:0.5.")
        if len(index) > 18 or int(index) > MAX_INDEX:
            raise refuse(f"the index {index[:40]} is past the limit of {MAX_INDEX:,}. Renumber the features.")
        if int(index) in entries:
            raise refuse(f"the index {index} occurs twice. Keep one.")
        entries[int(index)] = value
    return " ".join([label, *(f"{index}:{entries[index]}" for index in sorted(entries))])
