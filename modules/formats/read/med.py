"""MED, from Salome, Code_Aster or Gmsh. Each node and cell has a family, which lists its groups."""

from pathlib import Path
from typing import Any

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.files import decode_text
from mefisto.modules.formats.read import raw_mesh
from mefisto.modules.formats.read.hdf import get_member, open_hdf, read_dataset
from mefisto.modules.formats.read.numbers import as_integers
from mefisto.modules.formats.read.raw_mesh import (
    RawMesh,
    choose_mesh,
    damaged_file_error,
    group_by_label,
    to_node_indices,
)

KINDS = {
    "PO1": raw_mesh.POINT,
    "SE2": raw_mesh.EDGE,
    "SE3": raw_mesh.EDGE3,
    "SE4": raw_mesh.EDGE4,
    "TR3": raw_mesh.TRIANGLE,
    "QU4": raw_mesh.QUAD,
    "TR6": raw_mesh.TRIANGLE6,
    "TR7": raw_mesh.TRIANGLE7,
    "QU8": raw_mesh.QUAD8,
    "QU9": raw_mesh.QUAD9,
}
_VOLUMES = {"TE4", "T10", "PY5", "P13", "PE6", "P15", "P18", "HE8", "H20", "H27", "O12", "POE"}
NAME_LENGTH = 80


def read(path: Path, name: str | None = None) -> RawMesh:
    """Read a MED file's mesh. `name` chooses one, if it holds several."""
    with open_hdf(path, "MED") as file:
        names = list(get_member(file, "ENS_MAA")) if "ENS_MAA" in file else []
        if not names:
            raise BadInput("it holds no mesh.")
        chosen = choose_mesh(names, name)
        mesh = get_member(file, f"ENS_MAA/{chosen}")
        if mesh.attrs.get("TYP", 0) or mesh.attrs.get("REP", 0):
            raise BadInput("it is a structured grid, or not Cartesian. Export it as a plain mesh.")
        # Before version 3, a mesh had no time steps and held its own families.
        step = mesh if "NOE" in mesh else get_member(mesh, min(mesh))
        families = None
        for group, key in (file, f"FAS/{chosen}"), (mesh, "FAS"):
            if key in group:
                families = get_member(group, key)
        raw = RawMesh(_read_coordinates(get_member(step, "NOE"), mesh))
        if "FAM" in step["NOE"]:
            groups = _read_family_groups(families, "NOEUD")
            for family, nodes in group_by_label(_read_families(step["NOE"], len(raw.coordinates))):
                for title in groups.get(family, []):
                    raw.group_nodes(title, None, nodes)
        groups = _read_family_groups(families, "ELEME")
        for entity in "MAI", "FAC", "ARE":  # cells, and faces and edges kept apart from them
            if entity in step:
                _add_elements(raw, get_member(step, entity), groups)
        return raw


def _read_coordinates(nodes: Any, mesh: Any) -> Array:
    """Read the coordinates (nodes, 2 or 3)."""
    dimension = int(mesh.attrs.get("ESP", mesh.attrs["DIM"]))
    if dimension not in (2, 3):
        raise BadInput(f"its nodes have {dimension} coordinates, not 2 or 3.")
    return _read_table(nodes, "COO", dimension).astype(float, copy=False)


def _read_table(group: Any, name: str, width: int) -> Array:
    """Read a table (rows, width), which MED stores column by column."""
    values = read_dataset(group, name).ravel()
    claimed = int(group[name].attrs.get("NBR", len(values) // width))
    if claimed * width != len(values):
        raise damaged_file_error(
            f"{name} claims {claimed} rows of {width} but holds {len(values)} numbers"
        )
    return values.reshape(width, claimed).T


def _read_families(group: Any, count: int) -> Array:
    """Read the family of each of `count` nodes or cells."""
    families = as_integers(read_dataset(group, "FAM").ravel())
    if len(families) != count:
        raise damaged_file_error(f"FAM gives {len(families)} families for {count} nodes or cells")
    return families


def _read_family_groups(families: Any, entity: str) -> dict[int, list[str]]:
    """Read the names of the groups that each family belongs to."""
    groups: dict[int, list[str]] = {}
    if families is not None and entity in families:
        for key in get_member(families, entity):
            family = get_member(families[entity], key)
            if "GRO" in family and "NOM" in get_member(family, "GRO"):
                letters = read_dataset(family, "GRO/NOM").tobytes()
                names = [
                    decode_text(letters[start : start + NAME_LENGTH].split(b"\0")[0]).strip()
                    for start in range(0, len(letters), NAME_LENGTH)
                ]
                groups[int(family.attrs["NUM"])] = [name for name in names if name]
    return groups


def _add_elements(raw: RawMesh, types: Any, groups: dict[int, list[str]]) -> None:
    """Add the elements of each type with their groups, and refuse volumes and unknown types."""
    for code in sorted(types, key=lambda code: code not in _VOLUMES):
        if code not in KINDS:
            raise (
                raw_mesh.volume_cells_error(code)
                if code in _VOLUMES
                else raw_mesh.unknown_type_error(code)
            )
    for code, kind in KINDS.items():
        if code in types:
            block = get_member(types, code)
            nodes = np.ascontiguousarray(as_integers(_read_table(block, "NOD", kind.nodes)))
            elements = raw.add(kind, to_node_indices(1, nodes, len(raw.coordinates)))
            if "FAM" in block:
                for family, members in group_by_label(_read_families(block, len(elements))):
                    for name in groups.get(family, []):
                        raw.group(name, None, elements[members])
