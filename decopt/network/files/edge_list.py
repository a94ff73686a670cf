"""Lists of edges, and telling one from a small adjacency table."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from decopt.common.cells import Row, at_line, is_number, note_twins, split_cells, usual_width
from decopt.common.errors import InputError, note
from decopt.common.types import Array
from decopt.network.files.matrices import has_row_names, matrix_graph, square_table
from decopt.network.graph import Graph

_SOURCE = re.compile(r"(source|src|from|start|origin|tail)(node)?(id)?|(node|id|vertex)[1a]")
_TARGET = re.compile(r"(target|dst|dest|destination|to|end|head)(node)?(id)?|(node|id|vertex)[2b]")
_WHOLE = re.compile(r"[-+]?\d+(\.0*)?|\d\.\d+[eE]\+\d+")


def rows_of(text: str, path: Path) -> list[Row]:
    """The cells, without comments or the `{…}` attributes that networkx writes after an edge."""
    if re.search(r"(?m)^\(", text):  # networkx writes a grid's nodes as tuples.
        text = re.sub(r"\([^()\n]*\)", lambda node: re.sub(r",\s*", ":", node[0]), text)
    rows = split_cells(re.sub(r"(?m)^[ \t]*[#%].*|[ \t]+#[ \t].*|[ \t,;]+\{.*\}[ \t]*$", "", text), path)
    if not rows:
        raise InputError(f"{path} has no edges. A list of edges has two node ids on each line.")
    return rows


def read_delimited(text: str, path: Path) -> Graph:
    rows = rows_of(text, path)
    table = None if _named_ends(rows[0].cells) else square_table(rows, path)
    if table is not None and (len(table[0]) > 4 or _is_adjacency(table[0], labelled=table[1] is not None)):
        if len(table[0]) <= 4:
            note(f"{path} is taken as an adjacency table, not as a list of edges.")
        return matrix_graph(*table, first=0)
    return _read_edges(rows, path, text[:2000])


def _is_adjacency(square: Array, *, labelled: bool) -> bool:
    """Up to 4 × 4, a table may as well be a few edges with weights."""
    if (square[:, :2] % 1).any() or np.isin(square, (0, 1)).all():
        return True
    diagonal = np.diag(square)
    return bool((square == square.T).all() and (diagonal == diagonal[0]).all() and (labelled or len(square) > 2))


def _named_ends(cells: list[str]) -> tuple[int, int] | None:
    """The columns that a header calls the source and the target."""
    words = [re.sub(r"[^a-z0-9]", "", cell.lower()) for cell in cells]
    source, target = ([i for i, word in enumerate(words) if end.fullmatch(word)] for end in (_SOURCE, _TARGET))
    return (source[0], target[0]) if source and target else None


def _skip_preamble(rows: list[Row], path: Path) -> tuple[list[Row], tuple[int, int]]:
    """The rows that are edges, and the two columns of their ends."""
    width = usual_width(rows)
    if has_row_names(rows):
        source, target = _named_ends(rows[0].cells[1 - width :]) or (0, 1)
        return rows[1:], (1 + source, 1 + target)
    for at, (line, cells) in enumerate(rows[:20]):
        ends = _named_ends(cells) if len(cells) == width else None
        # Words such as "start" or "node1" may be real nodes, but real nodes turn up again.
        if ends and not any(cells[end] in row.cells for row in rows[at + 1 :] for end in ends):
            if at:
                note(f"{path}: the text above the header on line {line} is skipped.")
            return rows[at + 1 :], ends
    seen = Counter(cell for row in rows for cell in row.cells[:2])
    start = 0
    while start < min(20, len(rows) - 1):
        cells, last = rows[start].cells, rows[-1].cells
        is_title = len(cells) != width or not all(cells[:2])
        # A header's words occur nowhere else, where a true first edge would be a component by itself.
        unseen = all(seen[cell] == 1 for cell in cells[: 1 if is_title else 2] if cell) and not is_number(cells[0])
        above_numbers = any(is_number(end) and not is_number(cell) for cell, end in zip(cells, last, strict=False))
        if not (unseen and (is_title or above_numbers or (start == 0 and max(seen.values()) > 1))):
            break
        start += 1
    ids = {cell for row in rows[1:] for cell in row.cells[:2]}
    if len(rows) > 3 and rows[0].cells in ([str(len(ids))], [str(len(ids)), str(len(rows) - 1)]):
        start = 1  # The numbers of nodes and of edges.
    if start:
        note(f"{path}: line {rows[start - 1].line} is taken as a header, and the edges start below it.")
    return rows[start:], (0, 1)


def _read_edges(rows: list[Row], path: Path, head: str) -> Graph:
    rows, (source, target) = _skip_preamble(rows, path)
    if not rows:
        raise InputError(f"{path} has a header but no edges. Add a line with two node ids for each edge.")
    width = usual_width(rows)
    for line, cells in rows:
        if len(cells) != width or width <= max(source, target) or not (cells[source] and cells[target]):
            raise at_line(
                path,
                line,
                f"{' '.join(cells)[:60]!r} is not an edge like the others. Give each line two node ids, "
                "and the same number of fields.",
            )
    ids = [cells[column] for _, cells in rows for column in (source, target)]
    distinct = list(dict.fromkeys(ids))
    if all(_WHOLE.fullmatch(name) and float(name).is_integer() for name in distinct if len(name) < 300):
        value = {name: int(name) if name.isdecimal() else int(float(name)) for name in distinct}
        ids, distinct = [str(value[name]) for name in ids], [str(number) for number in sorted(set(value.values()))]
    if (
        width > 4
        and (min(len(set(ids[::2])), len(set(ids[1::2]))) <= 2 or any(map(_is_fraction, distinct)))
        and all(map(is_number, rows[-1].cells))
    ):
        raise InputError(f"{path} has {len(rows)} rows of {width} numbers: not a list of edges, nor a square table.")
    odd = [name for name in distinct if not _WHOLE.fullmatch(name)]
    note_twins(odd, str(path))
    if 0 < len(odd) <= len(distinct) / 4 or any(re.fullmatch(r"-?\d+\.\d+", name) for name in odd):
        note(
            f"{path}: {min(odd)!r} does not look like the other node ids, but counts as one. Check the first two "
            "columns."
        )
    if re.match(r"%\s*bip\b", head):  # KONECT numbers the two sides separately.
        ids = [f"{'right' if i % 2 else 'left'} {name}" for i, name in enumerate(ids)]
        distinct = list(dict.fromkeys(ids[::2] + ids[1::2]))
    index = {name: i for i, name in enumerate(distinct)}
    directed = bool(re.match(r"%\s*asym\b|#\s*Directed", head))
    return Graph.simplified(distinct, [index[name] for name in ids], directed=directed)


def _is_fraction(name: str) -> bool:
    return is_number(name) and not _WHOLE.fullmatch(name)
