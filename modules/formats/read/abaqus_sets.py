"""Abaqus's node sets, element sets and surfaces, which may be made of one another."""

import re
from dataclasses import dataclass, field

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, about, excerpt, warn
from mefisto.modules.formats.read.abaqus_keywords import Keyword, split_items
from mefisto.modules.formats.read.edge_groups import sort_unique
from mefisto.modules.formats.read.numbers import as_integers, parse
from mefisto.modules.formats.read.raw_mesh import EDGE, FileNumbering, RawMesh, undefined_error
from mefisto.modules.geometry.topology import side_keys

NODES, ELEMENTS, FACES, SURFACE_NODES = "node", "element", "face", "surface node"
_SET_KEYS = {NODES: "nset", ELEMENTS: "elset"}


@dataclass
class SetScope:
    """The numbers and sets of an instance, or of the whole deck with its instances within it."""

    nodes: FileNumbering
    first_node: int
    elements: FileNumbering
    first_element: int
    inner: dict[str, "SetScope"] = field(default_factory=dict)
    # The name as written and the members, by what they are and by the name in lower case.
    sets: dict[tuple[str, str], tuple[str, Array]] = field(default_factory=dict)
    set_errors: dict[tuple[str, str], str] = field(
        default_factory=dict
    )  # of sets that are not whole

    def numbering(self, noun: str) -> tuple[FileNumbering, int]:
        """Return the numbering of the nodes or the elements, and the mesh's index of the first."""
        if noun == NODES:
            return self.nodes, self.first_node
        return self.elements, self.first_element

    def extend(self, noun: str, name: str, parts: list[Array], error: str) -> None:
        """Add members to a set, which is created if need be. `error` says why it is not whole."""
        if error:
            self.set_errors[noun, name.lower()] = error
        name, before = self.sets.get((noun, name.lower()), (name, np.empty(0, np.int64)))
        self.sets[noun, name.lower()] = name, sort_unique(np.concatenate([before, *parts]))


class _NotYetDefined(Exception):
    """A definition names a set that a later keyword defines."""


class SetResolver:
    """A resolver of a deck's sets and surfaces, which adds them to the raw mesh as groups."""

    def __init__(self, raw: RawMesh, file: str) -> None:
        self.raw, self.file = raw, file
        self.corners = np.full((raw.count, 4), -1, np.int32)  # of every element
        self.blocks = list(raw.blocks)
        for kind, nodes, elements in self.blocks:
            self.corners[elements, : kind.corners] = nodes[:, : kind.corners]
        self.outer: Array | None = None
        self.scope: SetScope | None = None  # whose sets are being defined
        self.error = ""  # of the set that is being defined
        self.awaited: set[tuple[str, str]] = set()  # the sets that it must wait for

    def publish(self, noun: str, name: str, members: Array, error: str) -> None:
        """Add a set to the mesh as a named group, with the reason why it is not whole, if any."""
        nodal = noun in (NODES, SURFACE_NODES)
        (self.raw.group_nodes if nodal else self.raw.group)(name, None, members)
        if error:
            (self.raw.node_errors if nodal else self.raw.element_errors)[name] = error

    def define(self, scope: SetScope, definitions: list[tuple[Keyword, Array | None]]) -> None:
        """Define the sets in order, but each after those that it names, and then the surfaces."""
        self.scope = scope
        waiting = [definition for definition in definitions if definition[0].name != "surface"]
        while waiting:
            postponed = []
            self.awaited = {_identify_set(keyword) for keyword, _ in waiting} - scope.sets.keys()
            unfinished: set[tuple[str, str]] = set()
            for keyword, numbers in waiting:
                try:
                    self._define_set(scope, keyword, numbers)
                except _NotYetDefined:
                    postponed.append((keyword, numbers))
                    unfinished.add(_identify_set(keyword))
                    self.awaited.add(_identify_set(keyword))
                else:
                    if _identify_set(keyword) not in unfinished:
                        self.awaited.discard(_identify_set(keyword))
            if len(postponed) == len(waiting):  # they name one another
                self.awaited = set()
                self._define_set(scope, *postponed.pop(0))
            waiting = postponed
        self.awaited = set()
        for keyword, _ in definitions:
            if keyword.name == "surface":
                with about(f"*surface at {keyword.place}"):
                    self.error = ""
                    self._define_surface(scope, keyword)

    def _define_set(self, scope: SetScope, keyword: Keyword, numbers: Array | None) -> None:
        """Add to a set the members that a keyword lists, or else the `numbers` that it defines."""
        with about(f"*{keyword.name} at {keyword.place}"):
            noun, self.error = _identify_set(keyword)[0], ""
            if numbers is None:
                members = self._read_members(scope, noun, keyword)
            else:
                members = [self._resolve_numbers(scope, noun, numbers)]
            scope.extend(noun, keyword.parameter(_SET_KEYS[noun]), members, self.error)

    def _read_members(self, scope: SetScope, noun: str, keyword: Keyword) -> list[Array]:
        """Read the members that an *Nset or *Elset lists, generates or takes from other sets."""
        if instance := keyword.parameters.get("instance"):
            if instance.lower() not in scope.inner:
                raise undefined_error("the instance", excerpt(instance))
            scope = scope.inner[instance.lower()]
        if noun == NODES and keyword.parameters.get("elset"):
            chosen = self._resolve_name(scope, ELEMENTS, keyword.parameters["elset"])
            nodes = [rows[np.isin(elements, chosen)].ravel() for _, rows, elements in self.blocks]
            return [block_nodes[block_nodes >= 0] for block_nodes in nodes]
        if any(key.startswith("gen") for key in keyword.parameters):
            return [
                _generate_members(scope, noun, *row)
                for row in as_integers(keyword.parse_table(3)).tolist()
            ]
        text = keyword.text
        if re.search(r"[^\d\s,]", text):
            return [
                self._resolve_name(scope, noun, item) for item in dict.fromkeys(split_items(text))
            ]
        return [self._resolve_numbers(scope, noun, parse(text.replace(",", " "), whole=True))]

    def _resolve_numbers(self, scope: SetScope, noun: str, numbers: Array) -> Array:
        """Find the nodes or elements with these numbers; note an error if one is not defined."""
        numbering, first = scope.numbering(noun)
        positions = numbering.find(numbers)
        if (positions < 0).any():
            self.error = (
                f"in {self.file} it lists {noun} {numbers[positions < 0][0]}, which is not "
                "defined. Correct the set."
            )
        members: Array = first + positions[positions >= 0]
        return members

    def _resolve_name(self, scope: SetScope, noun: str, item: str) -> Array:
        """Find the members that an item means: a set or a number, perhaps as INSTANCE.ITEM."""
        if (noun, item.lower()) in self.awaited and scope is self.scope:
            raise _NotYetDefined
        if (noun, item.lower()) in scope.sets:
            self.error = scope.set_errors.get((noun, item.lower()), self.error)
            return scope.sets[noun, item.lower()][1]
        if re.fullmatch(r"[0-9]{1,18}", item):
            return self._resolve_numbers(scope, noun, np.array([int(item)]))
        instance, _, rest = item.partition(".")
        if instance.lower() in scope.inner:
            return self._resolve_name(scope.inner[instance.lower()], noun, rest)
        raise undefined_error(f"the {noun} set", excerpt(item))

    def _define_surface(self, scope: SetScope, keyword: Keyword) -> None:
        """Define a *Surface of nodes or of element faces."""
        name, form = keyword.parameter("name"), keyword.parameters.get("type", "element").lower()
        lines = [items for line in keyword.text.split("\n") if (items := split_items(line))]
        if "combine" in keyword.parameters or "crop" in keyword.parameters:
            warn(f'{self.file}: the surface "{name}" is made of others, and is left out.')
        elif form == "node":
            nodes = [self._resolve_name(scope, NODES, items[0]) for items in lines]
            scope.extend(SURFACE_NODES, name, nodes, self.error)
        elif form == "element":  # the other forms are rigid shapes, and no part of the mesh
            by_face: dict[str, list[Array]] = {}
            for item, face, *_ in ([*items, ""] for items in lines):
                by_face.setdefault(face.upper(), []).append(
                    self._resolve_name(scope, ELEMENTS, item)
                )
            faces = [
                self._resolve_faces(np.concatenate(parts), face) for face, parts in by_face.items()
            ]
            scope.extend(FACES, name, faces, self.error)

    def _resolve_faces(self, elements: Array, face: str) -> Array:
        """Return the elements that stand for a face of these, or for their outer faces if none."""
        if face in ("SPOS", "SNEG"):
            return elements
        if face in ("END1", "END2"):
            return elements[:0]
        corners = self.corners[elements]
        if face in ("", "EDGE"):
            if self.outer is None:
                keys, uses = np.unique(side_keys(*_list_sides(self.corners).T), return_counts=True)
                self.outer = keys[uses == 1]
            sides = _list_sides(corners)
            outer = self.raw.add(EDGE, sides[np.isin(side_keys(*sides.T), self.outer)])
            return np.concatenate([outer, elements[corners[:, 2] < 0]])
        counts = (corners >= 0).sum(axis=1)
        if not re.fullmatch("[SE][1-4]", face) or (counts < max(3, int(face[1]))).any():
            raise BadInput(f"its elements have no face {excerpt(face)}.")
        side = int(face[1]) - 1
        ends = corners[np.arange(len(corners)), (side + 1) % counts]
        return self.raw.add(EDGE, np.column_stack([corners[:, side], ends]))


def _identify_set(keyword: Keyword) -> tuple[str, str]:
    """Tell whether a keyword defines a set of nodes or of elements, and its name in lower case."""
    noun = NODES if keyword.name[0] == "n" else ELEMENTS
    return noun, keyword.parameters.get(_SET_KEYS[noun], "").lower()


def _generate_members(scope: SetScope, noun: str, start: int, end: int, step: int) -> Array:
    """List the members of a GENERATE range: only numbers that exist, however long the range."""
    if end < start or step < 0:
        raise BadInput(f"the range from {start} to {end} runs backwards.")
    numbering, first = scope.numbering(noun)
    within = slice(*np.searchsorted(numbering.numbers, [start, end + 1]))
    kept = (numbering.numbers[within] - start) % (step or 1) == 0
    members: Array = first + numbering.order[within][kept]
    return members


def _list_sides(corners: Array) -> Array:
    """List the ends of every side of the triangles and quads among these elements."""
    corners = corners[corners[:, 2] >= 0]
    closed = np.where(corners < 0, corners[:, :1], corners)
    sides = np.column_stack([closed.ravel(), np.roll(closed, -1, axis=1).ravel()])
    proper: Array = sides[sides[:, 0] != sides[:, 1]]
    return proper
