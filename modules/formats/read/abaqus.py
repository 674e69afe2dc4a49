"""Abaqus's .inp: a flat deck, or parts and their instances. Sets and surfaces are the groups."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about, excerpt, listing, warn
from mefisto.interfaces.mesh import MAX_CELLS
from mefisto.modules.formats.read.abaqus_elements import read_elements, read_frame, read_nodes
from mefisto.modules.formats.read.abaqus_keywords import INCLUDE, Keyword, read_keywords
from mefisto.modules.formats.read.abaqus_sets import SetResolver, SetScope
from mefisto.modules.formats.read.coordinate_systems import CoordinateFrame, build_rotation
from mefisto.modules.formats.read.includes import expand_includes
from mefisto.modules.formats.read.raw_mesh import (
    ABSENT,
    ElementType,
    FileNumbering,
    RawMesh,
    choose_mesh,
    damaged_file_error,
)

_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")
_NESTED = ("part", "assembly", "instance", "step")


@dataclass
class _Definitions:
    """The nodes, elements and sets of a part, an instance or the deck, in its own numbers."""

    nodes: list[tuple[Array, Array]] = field(default_factory=list)
    elements: list[tuple[ElementType | None, Array, Array]] = field(default_factory=list)
    sets: list[tuple[Keyword, Array | None]] = field(default_factory=list)  # with given members

    @property
    def size(self) -> int:
        """The number of nodes and elements together."""
        nodes = sum(len(numbers) for numbers, _ in self.nodes)
        return nodes + sum(len(numbers) for _, numbers, _ in self.elements)

    def copy(self) -> "_Definitions":
        """Copy the lists, so that an instance can add to what its part defines."""
        return _Definitions(list(self.nodes), list(self.elements), list(self.sets))


@dataclass
class _Instance:
    """An *Instance: a copy of a part, placed by a rigid motion."""

    name: str
    part: str
    body: _Definitions
    motion: CoordinateFrame


def companions(path: Path) -> Iterator[Path]:
    """Yield the deck and the files that it includes."""
    return (stretch.file for stretch in expand_includes(path, INCLUDE))


def read(path: Path, part: str | None = None) -> RawMesh:
    """Read an Abaqus deck. `part` chooses among the parts of a deck that places none of them."""
    keywords = read_keywords(path)
    deck, parts, instances = _collect_definitions(keywords)
    if part is not None and (instances or not parts):
        raise BadInput("it holds one mesh, which has no name. Remove mesh.name.")
    if parts and not instances:
        written = [keyword.parameter("name") for keyword in keywords if keyword.name == "part"]
        chosen = choose_mesh(written, part).lower()
        parts = {chosen: parts[chosen]}
        if part is None:
            warn(f"{path.name}: it has no *Instance, so its part is read where it is defined.")
        instances = [_Instance(name, name, body, CoordinateFrame()) for name, body in parts.items()]
    if not deck.nodes and not instances:
        raise BadInput("it has no *Node, so it is not an Abaqus mesh.")
    if sum(instance.body.size for instance in instances) > MAX_CELLS:
        raise BadInput(f"its instances have more than {MAX_CELLS} nodes and cells.")

    bodies = [deck, *(instance.body for instance in instances)]
    as_written = [coordinates for body in bodies for _, coordinates in body.nodes]
    raw = RawMesh(np.empty((0, 3)), written=np.concatenate([np.empty((0, 3)), *as_written]))
    if keywords[-1].name == "element":
        raw.ending = "end it with another keyword, such as *Elset"
    whole = _add_to_mesh(deck, CoordinateFrame(), raw)
    for instance in instances:
        whole.inner[instance.name.lower()] = _add_to_mesh(instance.body, instance.motion, raw)
    sets = SetResolver(raw, path.name)
    for instance in instances:
        sets.define(whole.inner[instance.name.lower()], instance.body.sets)
    sets.define(whole, deck.sets)

    # A part's set goes by INSTANCE.NAME, and by NAME alone unless the assembly has that name.
    owners: dict[str, set[str]] = {}
    for instance in instances:
        scope = whole.inner[instance.name.lower()]
        for (noun, key), (name, members) in scope.sets.items():
            error = scope.set_errors.get((noun, key), "")
            sets.publish(noun, f"{instance.name}.{name}", members, error)
            if not any(key == taken for _, taken in whole.sets):
                sets.publish(noun, name, members, error)
                owners.setdefault(name, set()).add(instance.part)
    for (noun, key), (name, members) in whole.sets.items():
        sets.publish(noun, name, members, whole.set_errors.get((noun, key), ""))
    if shared := [name for name, parts_of in owners.items() if len(parts_of) > 1]:
        warn(
            f"{path.name}: several parts have sets named {listing(shared, 10)}. Such a name"
            " stands for them all; INSTANCE.NAME stands for one."
        )
    return raw


def _collect_definitions(
    keywords: list[Keyword],
) -> tuple[_Definitions, dict[str, _Definitions], list[_Instance]]:
    """Sort the keywords into the deck's own definitions, its parts by name, and its instances."""
    deck = body = _Definitions()
    parts: dict[str, _Definitions] = {}
    instances: list[_Instance] = []
    frame, unclosed = CoordinateFrame(), []
    for keyword in keywords:
        name = keyword.name
        with about(f"*{name[:20]} at {keyword.place}"):
            if name in _NESTED:
                unclosed.append(keyword)
            if name == "part":
                body = parts[keyword.parameter("name").lower()] = _Definitions()
                frame = CoordinateFrame()
            elif name == "instance":
                instances.append(_read_instance(keyword, parts, instances))
                body, frame = instances[-1].body, CoordinateFrame()
            elif name.startswith("end") and name[3:] in _NESTED:
                if unclosed and unclosed[-1].name == name[3:]:
                    unclosed.pop()
                body, frame = deck, CoordinateFrame()
            elif name == "system":
                frame = read_frame(keyword)
            elif name == "node":
                body.nodes.append(read_nodes(keyword, frame))
                if keyword.parameters.get("nset"):
                    body.sets.append((keyword, body.nodes[-1][0]))
            elif name == "element":
                body.elements.append(read_elements(keyword))
                if keyword.parameters.get("elset"):
                    body.sets.append((keyword, body.elements[-1][1]))
            elif name in ("nset", "elset", "surface"):
                body.sets.append((keyword, None))
            elif name in _GENERATORS:
                raise BadInput("this cannot be read. Write every node and element out.")
    if unclosed:
        raise damaged_file_error(
            f"{unclosed[-1].place}: *{unclosed[-1].name} has no *end {unclosed[-1].name}"
        )
    return deck, parts, instances


def _read_instance(
    keyword: Keyword, parts: dict[str, _Definitions], earlier: list[_Instance]
) -> _Instance:
    """Read an *Instance. Its first data line translates the part, and then the second turns it."""
    name, part = keyword.parameter("name"), keyword.parameter("part")
    if part.lower() not in parts:
        raise BadInput(f"the part {excerpt(part)} is not defined.")
    if any(name.lower() == other.name.lower() for other in earlier):
        raise BadInput(f"the instance {excerpt(name)} is defined twice.")
    rows = keyword.parse_table(7)
    if len(rows) and rows[0, 3:].any():
        raise BadInput("its first data line must be a translation: x, y, z, with decimal points.")
    motion = CoordinateFrame(rows[0, :3]) if len(rows) else CoordinateFrame()
    if len(rows) > 1 and rows[1, 6]:
        turn = build_rotation(rows[1, :3], rows[1, 3:6], rows[1, 6])
        motion = CoordinateFrame(turn.to_global(rows[:1, :3])[0], turn.axes)
    return _Instance(name, part.lower(), parts[part.lower()].copy(), motion)


def _add_to_mesh(body: _Definitions, motion: CoordinateFrame, raw: RawMesh) -> SetScope:
    """Add a body's moved nodes and its elements to the mesh; return the scope of its numbers."""
    none = [np.empty(0, np.int64)]
    nodes = FileNumbering(np.concatenate(none + [table[0] for table in body.nodes]), "node")
    elements = FileNumbering(
        np.concatenate(none + [table[1] for table in body.elements]), "element"
    )
    scope = SetScope(nodes, len(raw.coordinates), elements, raw.count)
    placed = [motion.to_global(coordinates) for _, coordinates in body.nodes]
    raw.coordinates = np.concatenate([raw.coordinates, *placed])
    for kind, numbers, listed in body.elements:
        if kind is None:
            raw.reserve(len(numbers))
        else:
            given = (
                (listed != 0) | (np.arange(kind.nodes) < kind.corners) | (0 in nodes.numbers[:1])
            )
            rows = np.full(listed.shape, ABSENT)
            rows[given] = scope.first_node + nodes(listed[given])
            raw.add(kind, rows)
    return scope
