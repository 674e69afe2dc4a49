import tomllib
from pathlib import Path

import pytest

from mefisto.pipelines.engine import inputs
from mefisto.pipelines.engine.runner import Runner
from mefisto.pipelines.workflows.read_case import build_case


@pytest.fixture
def mesh_of():
    def meshed(text):
        case = build_case(tomllib.loads(text), Path(), "", {})
        return Runner(inputs.wrap_case(case)).value("mesh")

    return meshed


@pytest.fixture
def disc(mesh_of):
    """Four curved triangles around vertex 0."""
    return mesh_of("""
    mesh.vertices = [[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]]
    mesh.cells = [[0, 1, 2], [0, 2, 3], [0, 3, 4], [0, 4, 1]]
    curve = [{ name = "rim", circle = { center = [0, 0], radius = 1 } }]
    """)


@pytest.fixture
def square(mesh_of):
    """Vertex 4 j + i is at (i, j)."""
    return mesh_of("mesh = { rectangle = [0, 0, 3, 3], divisions = [3, 3] }")
