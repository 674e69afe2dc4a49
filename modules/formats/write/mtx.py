"""The matrix of the system, in Matrix Market's format."""

from pathlib import Path

from scipy.io import mmwrite

from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.files import write_atomically
from mefisto.interfaces.system import System
from mefisto.modules.linalg.blocks import assemble_csr


def write_matrix(system: System, path: Path) -> None:
    """Write the matrix as a custom solver gets it: both triangles, unscaled, and constrained."""
    if not system.equations:
        raise BadInput("every unknown is fixed, so there is no matrix. Use a finer mesh.")
    with write_atomically(path) as file:
        mmwrite(
            file,
            assemble_csr(system.blocks, system.symmetric, system.equations),
            symmetry="general",
        )
