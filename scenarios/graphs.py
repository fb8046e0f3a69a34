"""The [network] table: links that are listed, read from a file, generated, or set by distance."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field, field_validator

from ..core.arrays import Floats, Ints
from ..core.deferred import nx
from ..core.errors import InputError, listing, suggestion
from ..core.options import Options, Positive, Probability, refusal
from ..core.streams import numpy_generator
from ..network.generators import GENERATORS, Links, Shape, nearest_pairs, pairs_within
from ..network.topology import Arcs, Topology, Trace
from . import limits
from .graph_files import Arc, Listing, read_network
from .k7 import K7, is_k7, read_k7
from .sites import Sites, positions_of
from .tables.options import TableOptions

_DRAWS = 100


class NetworkOptions(Options):
    links: list[list[Any]] | None = Field(default=None, max_length=limits.LINKS)
    file: Any = None
    options: TableOptions | None = None
    generator: str | None = None
    radius: Positive | None = None
    nearest: int | None = Field(default=None, ge=1, le=limits.SENSORS)
    degree: int | None = Field(default=None, ge=1, le=limits.SENSORS)
    probability: Probability | None = None
    rows: int | None = Field(default=None, ge=1)
    seed: int = Field(default=0, ge=0)
    threshold: Probability = 0.0
    skip_unknown: bool = False
    directed: bool | None = None
    channel: int | None = None

    @field_validator("generator")
    @classmethod
    def _known(cls, given: str | None) -> str | None:
        name = given and given.lower().replace("_", "-").removesuffix("-graph").removesuffix("-2d")
        if name is not None and name not in (known := [*GENERATORS, "geometric"]):
            raise refusal(f"is '{given}', which is not known. {suggestion(name, known)}")
        return name

    def sources(self) -> list[str]:
        """The keys given that each define a network."""
        keys = [key for key in ("links", "file", "generator", "radius", "nearest") if getattr(self, key) is not None]
        return keys[1:] if keys[:1] == ["generator"] and self.generator == "geometric" and len(keys) > 1 else keys


class Layout(NamedTuple):
    sites: Sites
    topology: Topology
    link_notes: tuple[str, ...] = ()

    @property
    def notes(self) -> list[str]:
        """What was assumed or skipped in the files of positions and links."""
        placed = self.sites.positions.notes if self.sites.positions else []
        return [*(f"Positions: {note}" for note in placed), *self.link_notes]


def lay_out(options: NetworkOptions, sites: Sites | None) -> Layout:
    """The network on `sites`. Without them, the sensors are those that the links name."""
    sources = options.sources()
    if len(sources) > 1:
        raise InputError(f"network has both {sources[0]} and {sources[1]}. Give one of them.")
    traced = is_k7(options.file)
    if options.directed and options.links is None and options.file is None:
        raise InputError("network.directed needs network.links or network.file, which say the directions.")
    if options.channel is not None and not traced:
        raise InputError("network.channel chooses from a K7 trace, but network.file is not one.")
    if traced:
        return _from_trace(options, sites, read_k7(options.file, options.channel))
    if options.links is not None:
        return _from_listing(options, sites, Listing([_listed_arc(i, link) for i, link in enumerate(options.links)]))
    if options.file is not None:
        return _from_listing(options, sites, read_network(options.file, options.options))
    if sites is None:
        raise InputError("sensors is missing. Give sensors.count, or a [[sensors]] table for each.")
    if options.generator:
        return _first_connected(_generated(options, sites, options.generator))
    if sources:
        return _by_distance(options, sites)
    if len(sites.names) > 1:
        raise InputError("network is missing. Give its links, a file, a generator, a radius or a number of nearest.")
    return _layout(sites, [])


def in_epochs(layout: Layout, seconds: float | None, epochs: int) -> Layout:
    """With a trace's times in epochs, which last so many seconds."""
    trace = layout.topology.trace
    if trace is None:
        return layout
    step = seconds or trace.starts[-1] / epochs
    note = f"Links: the trace lasts {trace.starts[-1] / step:.0f} epochs of {step:.4g} s."
    if seconds is None:
        note += " It is spread over the run, since radio.epoch_seconds is not given."
    elif trace.starts[-1] / step < epochs - 1:
        note += " Then it repeats."
    topology = replace(layout.topology, trace=trace._replace(starts=trace.starts / step))
    return Layout(layout.sites, topology, (*layout.link_notes, note))


def _layout(sites: Sites, arcs: Arcs) -> Layout:
    return Layout(sites, Topology.of(sites.names, arcs, sites.positions.coordinates if sites.positions else None))


def _listed_arc(i: int, link: list[Any]) -> Arc:
    place, probability = f"network.links[{i}]", link[2] if len(link) == 3 else math.nan
    if len(link) not in (2, 3) or any(type(end) not in (str, int) for end in link[:2]):
        raise InputError(f"{place} must be two sensor names, with or without a delivery probability.")
    if len(link) == 3 and not (type(probability) in (int, float) and 0 <= probability <= 1):
        raise InputError(f"{place} has the delivery probability {probability!r}, but it must be from 0 to 1.")
    if link[0] == link[1]:
        raise InputError(f"{place} joins '{link[0]}' to itself.")
    return Arc(str(link[0]).strip(), str(link[1]).strip(), probability, place)


def _from_listing(options: NetworkOptions, sites: Sites | None, listed: Listing) -> Layout:
    sites = _listed_sites(sites, listed)
    delivery, notes = _deliveries(options, sites, listed.arcs), list(listed.notes)
    if options.directed:
        heard = {pair: p for pair, p in delivery.items() if p > options.threshold}
        layout = _layout(sites, [(*pair, p) for pair, p in ({(b, a): 0.0 for a, b in heard} | heard).items()])
        return Layout(sites, replace(layout.topology, directed=True), tuple(f"Links: {note}" for note in notes))
    # In a file that measures directions apart, one that is not listed was never heard.
    measured = any(not math.isnan(arc.probability) for arc in listed.arcs)
    directed = options.file is not None and measured and any((b, a) in delivery for a, b in delivery)
    if directed and (one_way := [(a, b) for (a, b), p in delivery.items() if p and (b, a) not in delivery]):
        names = listing((f"{sites.names[a]} to {sites.names[b]}" for a, b in one_way), most=3)
        notes.append(f"Directions are listed apart, so links with only one were left out: {names}.")
    if options.threshold and not measured:
        notes.append("None has a probability, so the threshold has no effect.")
    weaker = {(a, b): min(p, delivery.get((b, a), 0.0 if directed else p)) for (a, b), p in delivery.items()}
    layout = _layout(sites, [(*pair, p) for pair, p in delivery.items() if weaker[pair] > options.threshold])
    return layout._replace(link_notes=tuple(f"Links: {note}" for note in notes))


def _from_trace(options: NetworkOptions, sites: Sites | None, k7: K7) -> Layout:
    layout = _from_listing(options.model_copy(update={"directed": options.directed is not False}), sites, k7.listing)
    topology, column = layout.topology, {(arc.sender, arc.receiver): i for i, arc in enumerate(k7.listing.arcs)}
    pairs = [(topology.names[a], topology.names[b]) for a, b in topology.ends]
    columns = np.array([(column.get(pair, -1), column.get(pair[::-1], -1)) for pair in pairs], int).reshape(-1, 2)
    delivery = k7.delivery[:, columns] * (topology.exists & (columns >= 0))
    return layout._replace(topology=replace(topology, trace=Trace(k7.starts, delivery)))


def _listed_sites(sites: Sites | None, listed: Listing) -> Sites:
    """`sites`, with the names and the positions that they lack."""
    if sites is None:
        names = sorted({end for arc in listed.arcs for end in arc[:2]} | set(listed.nodes), key=natural_order)
        if not 1 <= len(names) <= limits.SENSORS:
            raise InputError(f"network names {len(names)} sensors, but there must be from 1 to {limits.SENSORS:,}.")
        sites = Sites(tuple(names))
    if sites.positions or not all(name in listed.positions for name in sites.names):
        return sites
    coordinates = [listed.positions[name] for name in sites.names]
    return Sites(sites.names, positions_of(sites.names, coordinates, listed.geographic))


def _deliveries(options: NetworkOptions, sites: Sites, arcs: list[Arc]) -> dict[tuple[int, int], float]:
    number = {name: i for i, name in enumerate(sites.names)}
    delivery: dict[tuple[int, int], float] = {}
    for arc in arcs:
        unknown = [end for end in (arc.sender, arc.receiver) if end not in number]
        if unknown and not options.skip_unknown:
            raise InputError(
                f"{arc.place} names '{unknown[0]}', which is not a sensor. {suggestion(unknown[0], sites.names)}"
                " To leave such links out, set network.skip_unknown = true."
            )
        if not unknown and arc.sender != arc.receiver:
            p = 1.0 if math.isnan(arc.probability) else arc.probability
            if delivery.setdefault((number[arc.sender], number[arc.receiver]), p) != p:
                raise InputError(
                    f"{arc.place} gives the link {arc.sender} to {arc.receiver} a second, other probability."
                )
    return delivery


def natural_order(name: str) -> tuple[list[Any], str]:
    """A sort key that puts s2 before s10."""
    return [(len(part), part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))], name


def _by_distance(options: NetworkOptions, sites: Sites) -> Layout:
    if sites.positions is None:
        raise InputError("network is set by distance, but the sensors have no positions. Give sensors.file.")
    points = sites.positions.plane()
    if options.radius:
        pairs = pairs_within(points, options.radius, limits.LINKS)
    else:
        count = options.nearest or 6
        pairs = nearest_pairs(points, count) if len(points) * min(count, len(points)) <= limits.LINKS else None
    if pairs is None:
        raise InputError(f"network would have more than {limits.LINKS:,} links, the limit.")
    return _joined(sites, pairs)


def _generated(options: NetworkOptions, sites: Sites, name: str) -> Iterable[Layout]:
    """One draw of the graph after another."""
    n, random = len(sites.names), numpy_generator(options.seed, "graph")
    for _ in range(_DRAWS):
        if name == "geometric":
            yield _by_distance(options, _placed(sites, random.random((n, 2))))
            continue
        generator = GENERATORS[name]
        shape = Shape(
            n, options.degree or generator.degree, options.probability, options.rows, int(random.integers(2**31))
        )
        if generator.links(shape) > limits.LINKS:
            raise InputError(f"network would have more than {limits.LINKS:,} links, the limit.")
        try:
            graph = generator.make(shape)
            if not isinstance(graph, Links) and len(graph) != n:
                raise nx.NetworkXError(f"the nearest size is {len(graph)}")
        except nx.NetworkXException as error:
            raise InputError(f"network.generator '{name}' cannot join {n} sensors: {error}.") from None
        ends, drawn = graph if isinstance(graph, Links) else _links_of(graph)
        yield _joined(sites if drawn is None else _placed(sites, drawn), ends)


def _joined(sites: Sites, pairs: Ints) -> Layout:
    return _layout(sites, np.insert(pairs.reshape(-1, 2), 2, 1, axis=1))


def _links_of(graph: "nx.Graph") -> Links:
    nodes = sorted(graph)
    number, drawn = {node: i for i, node in enumerate(nodes)}, nx.get_node_attributes(graph, "pos")
    ends = np.array([(number[a], number[b]) for a, b in graph.edges], int).reshape(-1, 2)
    return Links(ends, np.array([drawn[node] for node in nodes]) if drawn else None)


def _placed(sites: Sites, coordinates: Floats) -> Sites:
    return sites if sites.positions else Sites(sites.names, positions_of(sites.names, coordinates))


def _first_connected(draws: Iterable[Layout]) -> Layout:
    for tried, layout in enumerate(draws, start=1):
        if (
            len(layout.topology.components()) == 1
            or tried * (layout.topology.links + layout.topology.sensors) > limits.LINKS / 4
        ):
            break
    return layout
