"""Links from a table, a NetworkX edge list, GML, GraphML or node-link JSON."""

from __future__ import annotations

import codecs
import json
import math
import os
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ..core.deferred import nx
from ..core.errors import InputError
from . import tables
from .tables.options import TableOptions, checked_options
from .tables.text import decode, read_bytes
from .tables.words import quoted, tidy

_DEGREES = (("longitude", "latitude"), ("lon", "lat"))
_PLANE = (("x", "y"),)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.:-]+)""")


class Arc(NamedTuple):
    sender: str
    receiver: str
    probability: float  # NaN if not given
    place: str  # for messages


@dataclass(frozen=True)
class Listing:
    """What a file or a scenario says about a network."""

    arcs: list[Arc]
    nodes: list[str] = field(default_factory=list)  # those listed apart, which may have no link
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)
    geographic: bool = False
    notes: list[str] = field(default_factory=list)


def read_network(source: Any, options: TableOptions | None = None) -> Listing:
    """Read a file, or a table of links in memory. Of the options, a graph file takes only `encoding`."""
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    if path and (form := _form_of(path)):
        return _listing(_parsed(path, form, checked_options(options).encoding), str(path))
    links = tables.read_links(source, options=options)
    rows = zip(*(links[name].tolist() for name in ("sender", "receiver", "probability", "line")), strict=True)
    where = f"{path}, line" if path else "the links table, row"
    return Listing([Arc(a, b, p, f"{where} {line}") for a, b, p, line in rows], notes=links.attrs["notes"])


def _gml(text: str) -> nx.Graph:
    # NetworkX would read 1e-05 as 1. Published files repeat edges without declaring it.
    text = re.sub(r'"[^"]*"|(?<=\s)([-+]?\d+)(?=[eE][-+]?\d)', lambda found: found[0] + ".0" * bool(found[1]), text)
    return nx.parse_gml(re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1), label=None)


def _graphml(text: str) -> nx.Graph:
    if "<!ENTITY" in text:
        raise ValueError("it defines XML entities, which GraphML does not need")
    return nx.parse_graphml(re.sub(r"^\s*<\?xml[^>]*\?>", "", text))  # it is decoded already


def _edge_list(text: str) -> nx.Graph:
    return nx.parse_edgelist(text.splitlines(), create_using=nx.MultiDiGraph)


def _node_link(text: str) -> nx.Graph:
    tree = json.loads(text)
    edges = tree.get("links", tree.get("edges")) if isinstance(tree, dict) else None
    if not isinstance(edges, list) or not isinstance(tree.get("nodes"), list):
        raise ValueError("it needs a list of nodes, and one of links or edges")
    if not all(isinstance(edge, dict) and {"source", "target"} <= edge.keys() for edge in edges):
        raise ValueError("every link needs a source and a target")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # versions of NetworkX differ in which key they read
        graph = nx.node_link_graph(tree | {"links": edges, "edges": edges, "multigraph": True})
    if len(graph) != len(tree["nodes"]):
        raise ValueError("a link names a node that is not listed, or two nodes have one id")
    return graph


class _Form(NamedTuple):
    name: str
    parse: Callable[[str], nx.Graph]


_GML, _GRAPHML, _JSON = _Form("GML", _gml), _Form("GraphML", _graphml), _Form("node-link JSON", _node_link)
_BY_SUFFIX = {".gml": _GML, ".graphml": _GRAPHML, ".xml": _GRAPHML, ".json": _JSON}
_BY_START = {
    rb"[^\s,;]+ [^\s,;]+ \{.*\}\r?(?:\n|$)": _Form("as a NetworkX edge list", _edge_list),
    rb"\s*<(?:\?xml|graphml)": _GRAPHML,
    rb"\s*graph\s*\[": _GML,
    rb'\s*\{\s*"(?:directed|multigraph|graph|nodes|links|edges)"': _JSON,
}


def _form_of(path: Path) -> _Form | None:
    if path.suffix.lower() in _BY_SUFFIX:
        return _BY_SUFFIX[path.suffix.lower()]
    # Without marks and zeros, the start of a text is the same in any Unicode encoding.
    data = read_bytes(path)[:65_536].translate(None, b"\0\xef\xbb\xbf\xfe\xff") if os.path.isfile(path) else b""
    return next((form for start, form in _BY_START.items() if re.match(start, data)), None)


def _parsed(path: Path, form: _Form, encoding: str | None) -> nx.Graph:
    data = read_bytes(path)
    if encoding is None and (declared := _DECLARED.match(data)) and not re.match(rb"(?i)utf-?(16|32)", declared[1]):
        encoding = declared[1].decode()
        try:
            codecs.lookup(encoding)
        except LookupError:
            raise InputError(f"{path} declares the encoding {quoted(encoding)}, which is not known.") from None
    text = decode(data, str(path), encoding)[0]
    try:
        return form.parse(text)
    except Exception as error:  # NetworkX's parsers raise a dozen kinds on damaged files
        raise InputError(f"{path} is not valid {form.name}: {str(error).rstrip('.'):.200}.") from None


def _listing(graph: nx.Graph, source: str) -> Listing:
    nodes = {node: _attributes(given, graph.graph.get("node_default")) for node, given in graph.nodes(data=True)}
    edges = [(a, b, _attributes(given, graph.graph.get("edge_default"))) for a, b, given in graph.edges(data=True)]
    names, notes = _names(nodes)
    arcs = []
    for a, b, given in edges:
        probability = _number(given.get("probability"))
        if "probability" in given and not 0 <= probability <= 1:
            raise InputError(
                f"{source}: the link {names[a]} to {names[b]} has the probability {quoted(given['probability'])},"
                " but it must be from 0 to 1."
            )
        arcs.append(Arc(names[a], names[b], probability, source))
    if any("weight" in given and "probability" not in given for _, _, given in edges):
        notes.append("The links' weights are ignored. Call them probability if they are chances of delivery.")
    for x, y in (*_DEGREES, *_PLANE):
        places = {names[node]: (_number(given.get(x)), _number(given.get(y))) for node, given in nodes.items()}
        reach = (360, 90) if (x, y) in _DEGREES else (1e100, 1e100)
        if known := {name: at for name, at in places.items() if abs(at[0]) <= reach[0] and abs(at[1]) <= reach[1]}:
            return Listing(arcs, list(names.values()), known, (x, y) in _DEGREES, notes)
    return Listing(arcs, list(names.values()), notes=notes)


def _attributes(given: Mapping[Any, Any], defaults: Any) -> dict[str, Any]:
    """NetworkX leaves a GraphML key's default out of the nodes and edges."""
    merged = {**(defaults if isinstance(defaults, dict) else {}), **given}
    return {str(key).lower(): value for key, value in merged.items()}


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _names(nodes: Mapping[Any, Mapping[str, Any]]) -> tuple[dict[Any, str], list[str]]:
    """Labels replace ids that only count the nodes, as 0 or n0 do."""
    ids = {node: tidy(f"{node:.15g}" if isinstance(node, float) else str(node)) for node in nodes}
    labels = {node: tidy(str(given.get("label", given.get("name", "")))) for node, given in nodes.items()}
    if not any(labels.values()) or not all(re.fullmatch(r"n?\d+", name) for name in ids.values()):
        return ids, []
    if len(set(labels.values()) - {""}) < len(nodes):
        return ids, ["Some labels are absent or repeated, so the nodes go by their ids."]
    return labels, []
