"""GraphML. Only ids, labels and coordinates are read, so an ill-typed attribute elsewhere does no harm."""

import re
from pathlib import Path
from xml.etree import ElementTree

from decopt.common.cells import at_line
from decopt.common.errors import InputError
from decopt.network.files.named import declared_graph
from decopt.network.graph import Graph


def _stripped(element: ElementTree.Element, name: str) -> str | None:
    value = element.get(name)
    return None if value is None else value.strip()


def read_graphml(text: str, path: Path) -> Graph:
    try:
        # The text is decoded already; a declaration after a blank line or naming a code page would be refused.
        root = ElementTree.fromstring(re.sub(r"<\?xml\s[^>]*>", "", text, count=1))
    except ElementTree.ParseError as error:
        raise at_line(
            path, error.position[0], f"this is not well-formed XML ({error}). Mend or export it again."
        ) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    graphs = root.findall("graph")
    if root.tag != "graphml" or len(graphs) != 1:
        raise InputError(f"{path} is <{root.tag}> with {len(graphs)} graph(s). Export one graph as GraphML.")
    if root.find(".//hyperedge") is not None:
        raise InputError(f"{path} has hyperedges. Replace each by edges between pairs of nodes.")
    keys = {key.get("id"): key.get("attr.name") or key.get("id") for key in root.iter("key")}

    def attributes(node: ElementTree.Element) -> dict[str, str]:
        found = {keys.get(data.get("key")) or data.get("key", ""): data.text or "" for data in node.findall("data")}
        if (shape := node.find("data//Geometry")) is not None:  # yEd's way
            found |= shape.attrib | {"label": node.findtext("data//NodeLabel", "")}
        return {name: value.strip() for name, value in found.items()}

    edges = list(root.iter("edge"))
    default = "true" if graphs[0].get("edgedefault") == "directed" else "false"
    return declared_graph(
        path,
        ((f"node {i}", _stripped(node, "id"), attributes(node)) for i, node in enumerate(root.iter("node"), 1)),
        ((f"edge {i}", _stripped(edge, "source"), _stripped(edge, "target")) for i, edge in enumerate(edges, 1)),
        directed=any(edge.get("directed", default) == "true" for edge in edges),
    )
