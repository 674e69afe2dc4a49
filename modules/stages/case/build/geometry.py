"""The sections that describe the mesh."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from mefisto.interfaces.case.drawing import (
    Arc,
    Parametric,
    Point,
    Polyline,
    RefinementPoint,
    Region,
    Stroke,
)
from mefisto.interfaces.case.sections import Geometry, Refinement
from mefisto.interfaces.errors import BadInput, about
from mefisto.interfaces.files import resolve_path
from mefisto.modules.stages.case.read.parameters import NumberReader
from mefisto.modules.stages.case.schema.case_file import CaseFile
from mefisto.modules.stages.case.schema.tables import CurveTable, MeshTable

_COMPANIONS = {"file": "scale", "rectangle": "divisions", "vertices": "cells", "size": None}
_SHAPES = ("line", "polygon", "rectangle", "circle", "arc", "parametric")


def take_mesh_arrays(document: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Take `mesh.vertices` and `mesh.cells` out of a case's tables, if they are numpy arrays.

    Return the tables with empty lists in their place, and the arrays by their field of `Geometry`.
    """
    mesh, arrays = document.get("mesh"), {}
    if not isinstance(mesh, dict):
        return document, {}
    if isinstance(vertices := mesh.get("vertices"), np.ndarray):
        if (
            vertices.shape[1:] != (2,)
            or vertices.dtype.kind not in "fiu"
            or not np.isfinite(vertices).all()
        ):
            raise BadInput("mesh.vertices must be an array of finite numbers, a row [x, y] each.")
        arrays["vertex_array"], mesh = vertices, mesh | {"vertices": []}
    if isinstance(cells := mesh.get("cells"), np.ndarray):
        if cells.shape[1:] not in ((3,), (4,)) or cells.dtype.kind not in "iu":
            raise BadInput("mesh.cells must be an array of integers, with 3 or 4 in each row.")
        if cells.size and max(int(cells.max()), -int(cells.min())) > np.iinfo(np.int32).max:
            raise BadInput("mesh.cells names a vertex that does not exist.")
        arrays["cell_array"], mesh = cells, mesh | {"cells": []}
    return document | {"mesh": mesh}, arrays


def read_geometry(
    file: CaseFile, numbers: NumberReader, folder: Path, pins: list[Point]
) -> Geometry:
    """Build the geometry section from `[mesh]`, `[[curve]]` and `[[region]]`.

    `pins` are the points at which a generated mesh must have vertices.
    """
    if file.mesh is None:
        if file.curve or file.region:
            raise BadInput("curves and regions belong to the case's own [mesh], and it has none.")
        return Geometry()
    mesh, source = file.mesh, _find_mesh_source(file.mesh)
    strokes = tuple(_read_curve(curve, n, numbers) for n, curve in enumerate(file.curve, 1))
    regions = []
    for n, region in enumerate(file.region, 1):
        label = f"[[region]] {n}" + f' ("{region.name}")' * bool(region.name)
        with about(label):
            at, size = numbers.point("at", region.at), numbers.size("size", region.size)
        regions.append(Region(region.name, at, size, label))
    geometry = Geometry(
        cell=mesh.cell or "triangle",
        strokes=strokes,
        regions=tuple(regions),
        name=mesh.name,
        merge=mesh.merge,
    )

    if mesh.file is not None:
        scale = numbers.positive("mesh.scale", 1 if mesh.scale is None else mesh.scale)
        return dataclasses.replace(geometry, file=str(resolve_path(folder, mesh.file)), scale=scale)
    if mesh.rectangle is not None and mesh.divisions is not None:
        nx, ny = (numbers.integer("mesh.divisions", count, 1) for count in mesh.divisions)
        box = _read_box("mesh.rectangle", mesh.rectangle, numbers)
        return dataclasses.replace(geometry, rectangle=box, divisions=(nx, ny))
    if mesh.vertices is not None and mesh.cells is not None:
        vertices = tuple(numbers.point("mesh.vertices", vertex) for vertex in mesh.vertices)
        return dataclasses.replace(geometry, vertices=vertices, cells=tuple(map(tuple, mesh.cells)))
    if source != "size":
        raise BadInput(f"mesh.{source} needs mesh.{_COMPANIONS[source]}.")
    if not strokes:
        raise BadInput("mesh.size needs an outline to fill: add a [[curve]].")
    size = numbers.size("mesh.size", mesh.size)
    return dataclasses.replace(geometry, size=size, pins=tuple(sorted(set(pins))))


def read_refinement(mesh: MeshTable, numbers: NumberReader) -> Refinement:
    """Build the refinement section from the keys `subdivide`, `refine` and `grade` of `[mesh]`."""
    foci = tuple(
        RefinementPoint(
            numbers.point("mesh.refine, at", focus.at),
            numbers.integer("mesh.refine, levels", focus.levels, 0, 1000),
        )
        for focus in mesh.refine
    )
    return Refinement(numbers.integer("mesh.subdivide", mesh.subdivide, 1), foci, grade=mesh.grade)


def _find_mesh_source(mesh: MeshTable) -> str:
    """Find the one key of `[mesh]` that gives the mesh, and refuse the keys of other sources."""
    given = [key for key in _COMPANIONS if getattr(mesh, key) is not None]
    if len(given) != 1:
        has = f"has both {given[0]} and {given[1]}" if given else "has no source"
        raise BadInput(f"[mesh] {has}. Give one of: file, rectangle, vertices, size.")
    for source, companion in _COMPANIONS.items():
        if companion and source != given[0] and getattr(mesh, companion) is not None:
            raise BadInput(f"mesh.{companion} goes with mesh.{source}, not with mesh.{given[0]}.")
    if mesh.name is not None and given[0] != "file":
        raise BadInput(f"mesh.name goes with mesh.file, not with mesh.{given[0]}.")
    if mesh.cell and given[0] in ("file", "vertices"):
        raise BadInput(f"mesh.cell has no effect with mesh.{given[0]}, whose cells are given.")
    return given[0]


def _read_box(
    key: str, box: list[float | str], numbers: NumberReader
) -> tuple[float, float, float, float]:
    """Evaluate a rectangle [x0, y0, x1, y1], which must not be empty."""
    x0, y0, x1, y1 = (numbers.real(key, value) for value in box)
    if x1 <= x0 or y1 <= y0:
        raise BadInput(f"{key} is [x0, y0, x1, y1], and needs x0 < x1 and y0 < y1.")
    return x0, y0, x1, y1


def _read_curve(curve: CurveTable, number: int, numbers: NumberReader) -> Stroke:
    """Read one `[[curve]]`: its shape, its names and how finely it is divided."""
    names = tuple(map(str, curve.name))
    label = f"[[curve]] {number}" + (f' ("{names[0]}")' if len(names) == 1 else "")
    with about(label):
        if sum(getattr(curve, shape) is not None for shape in _SHAPES) != 1:
            raise BadInput(f"give exactly one of: {', '.join(_SHAPES)}.")
        polyline = _read_polyline(curve, numbers)
        pieces = len(polyline.points) - (not polyline.closed) if polyline else 1
        if len(names) not in (0, 1, pieces):
            raise BadInput(f"it has {len(names)} names for {pieces} pieces.")
        segments = (
            None if curve.segments is None else numbers.integer("segments", curve.segments, 1)
        )
        if segments and curve.size is not None:
            raise BadInput("give segments or size, not both.")
        size = numbers.size("size", curve.size)
        arc, parametric = _read_arc(curve, numbers), _read_parametric(curve, numbers)
        return Stroke(names, polyline, arc, parametric, segments, size, curve.cut, label)


def _read_polyline(curve: CurveTable, numbers: NumberReader) -> Polyline | None:
    """Read a curve's `line`, `polygon` or `rectangle`; None, if it has another shape."""
    if curve.rectangle is not None:
        x0, y0, x1, y1 = _read_box("rectangle", curve.rectangle, numbers)
        return Polyline(((x0, y0), (x1, y0), (x1, y1), (x0, y1)), (0.0,) * 4, closed=True)
    closed = curve.polygon is not None
    key, corners = ("polygon", curve.polygon) if closed else ("line", curve.line)
    if corners is None:
        return None
    points = [numbers.point(key, corner) for corner in corners]
    radii = [numbers.real(key, corner[2]) if len(corner) == 3 else 0.0 for corner in corners]
    if closed and len(points) > 1 and points[0] == points[-1]:
        points.pop()
        radii[0] = max(radii[0], radii.pop())
    if len(points) < 2 + closed:
        raise BadInput(f"a {key} needs at least {2 + closed} points.")
    if min(radii) < 0:
        raise BadInput(f"{key}: the radius of a corner cannot be negative.")
    return Polyline(tuple(points), tuple(radii), closed)


def _read_arc(curve: CurveTable, numbers: NumberReader) -> Arc | None:
    """Read a curve's `circle` or `arc`; None, if it has another shape."""
    table = curve.circle or curve.arc
    if table is None:
        return None
    angles = numbers.point("angles", curve.arc.angles) if curve.arc else (0.0, 360.0)
    if not 0 < abs(angles[1] - angles[0]) <= 360 + 1e-9:
        raise BadInput("the two angles must differ, by 360 degrees at most.")
    return Arc(
        numbers.point("center", table.center), numbers.positive("radius", table.radius), angles
    )


def _read_parametric(curve: CurveTable, numbers: NumberReader) -> Parametric | None:
    """Read a curve's `parametric`; None, if it has another shape."""
    table = curve.parametric
    if table is None:
        return None
    span = numbers.point("s", table.s)
    if span[0] == span[1]:
        raise BadInput("the two ends of s must differ.")
    return Parametric(numbers.formula("x", table.x, "s"), numbers.formula("y", table.y, "s"), span)
