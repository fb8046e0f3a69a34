"""Links from an edge list, GML or GraphML."""

import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx

from ..core.errors import InputError
from . import tables

_POSITION_KEYS = (("x", "y"), ("Longitude", "Latitude"), ("lon", "lat"))


class Arc(NamedTuple):
    sender: str
    receiver: str
    probability: float  # NaN if not given
    place: str  # for messages


def arcs_of_file(source: Any) -> tuple[list[Arc], dict[str, Any]]:
    """The links in a file or DataFrame, and any nodes that it lists apart, each with its position or None."""
    path = Path(source) if isinstance(source, str | Path) else None
    if path is None or path.suffix.lower() not in (".gml", ".graphml", ".xml"):
        rows = tables.read_links(source)[["sender", "receiver", "probability", "line"]].itertuples(index=False)
        return [Arc(a, b, p, f"{path or 'network.file'}, line {line}") for a, b, p, line in rows], {}
    graph = _parse(path)
    arcs = []
    for a, b, probability in graph.edges(data="probability", default=math.nan):
        if not isinstance(probability, int | float) or probability < 0 or probability > 1:
            raise InputError(f"{path}: the link {a} to {b} has the probability {probability!r}; it must be 0 to 1.")
        arcs.append(Arc(str(a).strip(), str(b).strip(), float(probability), str(path)))
    return arcs, {str(node).strip(): position_of(details) for node, details in graph.nodes(data=True)}


def position_of(details: dict[str, Any]) -> tuple[float, float] | None:
    for x, y in ((details.get(x), details.get(y)) for x, y in _POSITION_KEYS):
        if isinstance(x, int | float) and isinstance(y, int | float) and math.isfinite(x + y):
            return x, y
    return None


def _parse(path: Path) -> nx.Graph:
    text = tables.read_text(path)
    gml = path.suffix.lower() == ".gml"
    if not gml and "<!ENTITY" in text:
        raise InputError(f"{path} defines XML entities, which GraphML does not need. Remove them.")
    try:
        if not gml:
            return nx.parse_graphml(re.sub(r"^\s*<\?xml[^>]*\?>", "", text))  # it is decoded already
        # Published files repeat edges without declaring it.
        graph = nx.parse_gml(re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1), label=None)
    except Exception as error:  # NetworkX's parsers raise a dozen kinds on damaged files
        raise InputError(f"{path} is not valid {'GML' if gml else 'GraphML'}: {str(error):.200}.") from None
    labels = {node: str(label) for node, label in graph.nodes(data="label") if label is not None}
    return nx.relabel_nodes(graph, labels) if len(set(labels.values())) == len(graph) else graph
