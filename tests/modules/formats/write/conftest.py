import importlib
from dataclasses import dataclass

import meshio
import numpy as np
import pytest

from mefisto.pipelines.engine.runner import Observer
from mefisto.pipelines.workflows.export import export_file


@pytest.fixture
def exported(tmp_path):
    """Export a case, given as TOML text. `mesh__size=1` sets `mesh.size`."""

    def export(text, name, *, options=None, **settings):
        case, path = tmp_path / "case.toml", tmp_path / name
        case.write_text(text)
        dotted = {key.replace("__", "."): value for key, value in settings.items()}
        observer = Observer(export.warnings.append)
        export_file([str(case)], dotted, None, observer, path, **(options or {}))
        return path

    export.warnings = []
    return export


@dataclass
class Seen:
    """A file as another program sees it."""

    points: np.ndarray  # (points, 2)
    arrays: dict  # at those points
    sizes: set  # the numbers of nodes in its cells
    inside: np.ndarray  # (cells, 2) a point within each cell, by that program's shape functions
    interpolated: dict  # the arrays there


def _module(name):
    try:
        return importlib.import_module(name)
    except (ImportError, OSError) as fault:
        pytest.skip(f"{name} cannot be loaded: {fault}")


def _seen(points, arrays, cells, weights):
    def within(values):
        return np.array([own @ values[nodes] for nodes, own in zip(cells, weights, strict=True)])

    interpolated = {name: within(values) for name, values in arrays.items()}
    return Seen(points[:, :2], arrays, set(map(len, cells)), within(points[:, :2]), interpolated)


def _by_vtk(path):
    from_vtk = _module("vtkmodules.util.numpy_support").vtk_to_numpy
    reference = _module("vtkmodules.vtkCommonCore").reference
    if path.suffix == ".vtu":
        reader = _module("vtkmodules.vtkIOXML").vtkXMLUnstructuredGridReader()
    else:
        reader = _module("vtkmodules.vtkIOXdmf2").vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutputDataObject(0)
    data, cells, weights = grid.GetPointData(), [], []
    for number in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(number)
        cells.append([cell.GetPointId(k) for k in range(cell.GetNumberOfPoints())])
        weights.append([0.0] * len(cells[-1]))
        cell.EvaluateLocation(reference(0), [0.21, 0.37, 0], [0.0] * 3, weights[-1])
    arrays = {
        data.GetArrayName(k): from_vtk(data.GetArray(k)) for k in range(data.GetNumberOfArrays())
    }
    return _seen(from_vtk(grid.GetPoints().GetData()), arrays, cells, weights)


def _by_gmsh(path):
    gmsh = _module("gmsh")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(path))
        tags, coordinates, _ = gmsh.model.mesh.getNodes()
        arrays, cells, weights = {}, [], []
        for kind, numbers, nodes in zip(*gmsh.model.mesh.getElements(2), strict=True):
            own = gmsh.model.mesh.getBasisFunctions(kind, [0.21, 0.37, 0], "Lagrange")[1]
            cells += list(nodes.reshape(len(numbers), -1).astype(int) - 1)
            weights += [own] * len(numbers)
        for index, view in enumerate(gmsh.view.getTags()):
            _, numbers, values, _, _ = gmsh.view.getModelData(view, 0)
            name = gmsh.option.getString(f"View[{index}].Name")
            arrays[name] = np.array(values)[np.argsort(numbers)].squeeze()
        return _seen(coordinates.reshape(-1, 3)[np.argsort(tags)], arrays, cells, weights)
    finally:
        gmsh.finalize()


@pytest.fixture
def by_their_own():
    """Read a file with VTK, or if it is a .msh or .med file with Gmsh."""
    return lambda path: (_by_gmsh if path.suffix[1] == "m" else _by_vtk)(path)


@pytest.fixture
def by_meshio():
    return lambda path: meshio.read(path, "gmsh" if path.suffix == ".msh" else None)
