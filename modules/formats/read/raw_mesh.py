"""What a mesh file holds, as it holds it: nodes, elements of any order, and groups."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, excerpt, listing, warn
from mefisto.interfaces.files import fold_name


class ElementType(NamedTuple):
    """The type of an element in a file.

    It lists its corners, then the nodes within each side in turn, then its inner nodes.
    """

    corners: int  # 1 for a point, 2 for an edge
    order: int
    nodes: int


POINT, EDGE, EDGE3, EDGE4 = (
    ElementType(1, 1, 1),
    ElementType(2, 1, 2),
    ElementType(2, 2, 3),
    ElementType(2, 3, 4),
)
TRIANGLE, TRIANGLE6, TRIANGLE7 = ElementType(3, 1, 3), ElementType(3, 2, 6), ElementType(3, 2, 7)
QUAD, QUAD8, QUAD9 = ElementType(4, 1, 4), ElementType(4, 2, 8), ElementType(4, 2, 9)
ABSENT = -1  # a midside node that was left out
MAX_LABELS = 10_000
MAX_COMPRESSION = 1100  # deflate cannot do better

GroupKey = tuple[str, int | None]  # a group's name and number


class ElementBlock(NamedTuple):
    """A block holds some elements of one type."""

    kind: ElementType
    nodes: Array  # (count, kind.nodes) rows of the coordinates
    elements: Array  # (count,) each one's place among all the file's elements


@dataclass
class RawMesh:
    """The nodes, elements and groups that a reader finds in a file, before any cleaning."""

    coordinates: Array = field(default_factory=lambda: np.empty((0, 2)))  # (nodes, 2 or 3)
    blocks: list[ElementBlock] = field(default_factory=list)
    element_groups: dict[GroupKey, list[Array]] = field(default_factory=dict)
    node_groups: dict[GroupKey, list[Array]] = field(default_factory=dict)
    count: int = 0  # of elements
    ending: str = ""  # if no mark at its end proves the file whole, how a user can say that it is
    pieces: list[int] = field(default_factory=list)  # the first node of each, if saved in pieces
    written: Array | None = None  # the coordinates before they were moved or turned, if they were
    # Why a group is not whole, by its name.
    element_errors: dict[str, str] = field(default_factory=dict)
    node_errors: dict[str, str] = field(default_factory=dict)

    def reserve(self, count: int) -> Array:
        """Reserve places for the file's next `count` elements, and return them."""
        self.count += count
        return np.arange(self.count - count, self.count)

    def add(self, kind: ElementType, nodes: Array, elements: Array | None = None) -> Array:
        """Add elements of one type, at the places `elements` or the next ones; return those."""
        elements = self.reserve(len(nodes)) if elements is None else elements
        if len(nodes):
            self.blocks.append(ElementBlock(kind, nodes, elements))
        return elements

    def group(self, name: str, number: int | None, elements: Array) -> None:
        """Add elements to the group with this name and number."""
        self.element_groups.setdefault((name, number), []).append(elements)

    def group_nodes(self, name: str, number: int | None, nodes: Array) -> None:
        """Add nodes to the group with this name and number."""
        self.node_groups.setdefault((name, number), []).append(nodes)

    def label(self, elements: Array, labels: Array) -> None:
        """Put each element in the group that has its label for a number."""
        if _check_label_count(labels):
            for number, members in group_by_label(labels):
                self.group("", number, elements[members])

    def label_nodes(self, labels: Array) -> None:
        """Group the nodes by label, for a file with no labelled edges. 0 is no label."""
        labelled = np.flatnonzero(labels)
        if _check_label_count(labels[labelled]):
            for number, members in group_by_label(labels[labelled]):
                self.group_nodes("", number, labelled[members])


def _check_label_count(labels: Array) -> bool:
    """Tell whether the different labels are few enough to be groups, and warn if not."""
    few = len(labels) <= MAX_LABELS or np.count_nonzero(np.diff(np.sort(labels))) < MAX_LABELS
    if not few:
        warn(f"the mesh file has over {MAX_LABELS} different labels, so they are not groups.")
    return bool(few)


def group_by_label(labels: Array) -> Iterator[tuple[int, Array]]:
    """Yield each label, in increasing order, with the positions that have it."""
    if len(labels):
        order = np.argsort(labels, kind="stable")
        ranked = labels[order]
        for members in np.split(order, np.flatnonzero(ranked[1:] != ranked[:-1]) + 1):
            yield int(labels[members[0]]), members


class FileNumbering:
    """An index of nodes or elements by the file's numbers, which may have gaps and any order."""

    def __init__(self, numbers: Array, noun: str) -> None:
        self.noun = noun
        self.order = np.argsort(numbers, kind="stable")
        self.numbers = numbers[self.order]
        repeated = self.numbers[1:] == self.numbers[:-1]
        if repeated.any():
            raise BadInput(f"{noun} {self.numbers[repeated.argmax()]} is defined twice.")
        self.table: Array | None = None
        if len(numbers) and self.numbers[0] >= 0 and self.numbers[-1] < 8 * len(numbers):
            self.table = np.full(self.numbers[-1] + 3, -1, np.int32)  # with a guard at each end
            self.table[self.numbers + 1] = self.order

    def find(self, numbers: Array) -> Array:
        """Find the positions of these numbers, with -1 for one that is not defined."""
        if self.table is not None:
            return self.table.take(numbers + 1, mode="clip")
        if not len(self.numbers):
            return np.full(numbers.shape, -1)
        places = np.minimum(np.searchsorted(self.numbers, numbers), len(self.numbers) - 1)
        return np.where(self.numbers[places] == numbers, self.order[places], -1)

    def __call__(self, numbers: Array) -> Array:
        positions = self.find(numbers)
        if positions.size and positions.min() < 0:
            raise undefined_error(self.noun, numbers[positions < 0][0])
        return positions


def to_node_indices(first: int, numbers: Array, count: int) -> Array:
    """Convert node numbers to positions, where `count` nodes are numbered on from `first`."""
    if numbers.size and (numbers.min() < first or numbers.max() >= first + count):
        raise undefined_error("node", numbers[(numbers < first) | (numbers >= first + count)][0])
    return numbers.astype(np.int32) - first


def choose_mesh(names: list[str], name: str | None) -> str:
    """Give the one among the names of a file's meshes that `mesh.name` means."""
    if name is None and len(names) == 1:
        return names[0]
    if name is None:
        raise BadInput(
            f"it holds {len(names)} meshes ({listing(names)}). Choose one with mesh.name."
        )
    alike = [known for known in names if fold_name(known.strip()) == fold_name(name.strip())]
    if name not in names and len(alike) != 1:
        raise BadInput(f"mesh.name: it has no mesh {excerpt(name)}. Its meshes: {listing(names)}.")
    return name if name in names else alike[0]


def undefined_error(noun: str, name: object) -> BadInput:
    """Build the error for something that a file uses but does not define."""
    return BadInput(f"{noun} {name} is used, but the file does not define it.")


def volume_cells_error(name: str) -> BadInput:
    """Build the error for a mesh with volume cells."""
    return BadInput(
        f"this is a 3D mesh, with volume cells ({name}). Only meshes of the plane can be solved."
    )


def unknown_type_error(name: str) -> BadInput:
    """Build the error for a type of cell that cannot be read."""
    return BadInput(f"cells of type {name} cannot be read. Mesh with triangles and quads.")


def damaged_file_error(sign: str) -> BadInput:
    """Build the error for a truncated or damaged file, from the sign that shows it."""
    return BadInput(f"{sign}: the file is cut off or damaged. Save it again.")
