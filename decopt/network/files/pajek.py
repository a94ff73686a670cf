"""Pajek's .net, with its five ways of listing edges."""

import re
from pathlib import Path

from decopt.common.cells import at_line
from decopt.network.files.matrices import require_room
from decopt.network.graph import Graph

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_SECTIONS = ("*network", "*vertices", "*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")


def read_pajek(text: str, path: Path) -> Graph:
    names: list[str] = []
    places: dict[int, list[str]] = {}
    pairs: list[tuple[int, int]] = []
    section, matrix_row, directed = "", 0, False

    def node(word: str) -> int:
        if not (word.isdecimal() and 1 <= int(word) <= len(names)):
            raise at_line(path, line, f"{word!r} is not a vertex. *Vertices declares the numbers 1 to {len(names)}.")
        return int(word) - 1

    for line, content in enumerate(text.split("\n"), 1):
        words = [quoted or bare for quoted, bare in _WORD.findall(content)]
        if not words or words[0].startswith("%"):
            continue
        if words[0].startswith("*"):
            section, matrix_row = words[0].lower(), 0
            if section not in _SECTIONS and names:  # A project file goes on with partitions and vectors.
                break
            if section == "*vertices":
                if names or not (words[1:] and words[1].isdecimal()):
                    raise at_line(path, line, "expected one `*Vertices N` in the file, with the number of nodes.")
                require_room(int(words[1]), path)
                names = [str(i) for i in range(1, int(words[1]) + 1)]
        elif section == "*vertices":
            places[node(words[0])] = words[2:4]
            names[node(words[0])] = words[min(1, len(words) - 1)]
        elif section == "*matrix" and len(words) == len(names) > matrix_row:
            pairs += [(matrix_row, j) for j, word in enumerate(words) if word.strip("0.")]
            matrix_row += 1
        elif section.endswith("list") or (section in ("*edges", "*arcs") and len(words) > 1):
            pairs += [(node(words[0]), node(word)) for word in words[1 : None if section.endswith("list") else 2]]
            directed |= section.startswith("*arcs")
        else:
            raise at_line(path, line, f"this line does not fit {section or 'a Pajek file'}. Mend or remove it.")
    return Graph.simplified(names, pairs, directed=directed, places=[places.get(i) for i in range(len(names))])
