"""Block Lanczos with thick restarts (Wu and Simon, 2000), for (K − σ M)⁻¹ M x = θ x.

The operator is symmetric in the inner product of M. Vectors are rows.
"""

from collections.abc import Callable

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import NoSolution
from mefisto.modules.linalg.multivector import combined, overlaps, subtract

BLOCK = 4  # a solve reads the factor once for all of them; more would take more solves in all
TOLERANCE = 1e-9  # of a residual against its θ; that of the eigenvalue is its square
SPREAD = 1e5  # a θ so far below the greatest is spoilt by its rounding, and waits for a later run
ORTHOGONAL = 1e-11
SLIGHT = 1e-4  # taking off so little leaves only rounding: the basis need not be read again
SPENT = 1e-13  # what is left of a vector that lies in the basis
RESTARTS = 65
# The basis restarts at two vectors for each that is wanted, and so many blocks. It gains one at
# each restart, since only a slow search is worth the memory: rows that are never written take none.
TIGHT, ROOMY = 3, 12

Operator = Callable[[Array], Array]


def with_ritz_vectors(
    invert: Operator,
    weigh: Operator,
    known: Array,
    wanted: int,
    distance: Operator,
    random: np.random.Generator,
) -> Array:
    """The `known` eigenvectors, then up to `wanted` others: those of least `distance(θ)`.

    `invert` is (K − σ M)⁻¹ and `weigh` is M. All are M-orthonormal. If there is no other, none is
    left. One run may miss some copies of a repeated eigenvalue.
    """
    first, equations = known.shape
    basis = np.empty((first + 2 * wanted + (ROOMY + 1) * BLOCK, equations))
    basis[:first] = known
    found = _iterate(invert, weigh, basis, first, wanted, distance, random)
    basis.resize((first + found, equations), refcheck=False)  # a copy would raise the peak
    return basis


def _iterate(
    invert: Operator,
    weigh: Operator,
    basis: Array,
    first: int,
    wanted: int,
    distance: Operator,
    random: np.random.Generator,
) -> int:
    """Put the new vectors in the basis after the `first`, and count them. No view is kept."""
    known, equations = basis[:first], basis.shape[1]
    block, weighed, _, _ = _orthonormal(random.uniform(-1, 1, (BLOCK, equations)), known, weigh)
    if len(block):  # the operator takes off whatever has no mass, or breaks a constraint
        block, weighed, _, _ = _orthonormal(invert(weighed), known, weigh)
    projected = np.zeros((len(basis) - first,) * 2)  # its lower triangle
    size, restarts = 0, 0
    links = np.empty((len(block), 0))  # of the block to the last vectors of the basis
    while len(block):
        begin, size = size, size + len(block)
        own, rows = basis[first : first + size], projected[begin:size, :size]
        own[begin:], rows[:] = block, 0
        # The three-term recurrence, which leaves only rounding.
        block, linked = invert(weighed), slice(begin - links.shape[1], size)
        rows[:, linked] = np.hstack([links, overlaps(block, weighed)])
        subtract(block, rows[:, linked], own[linked])
        block, weighed, parts, coupling = _orthonormal(
            block, basis[: first + size], weigh, float(abs(rows).max())
        )
        rows += parts[:, first:]
        links = coupling.T

        thetas, shapes = np.linalg.eigh(projected[:size, :size])
        order = np.argsort(distance(thetas), kind="stable")
        thetas, shapes = thetas[order], shapes[:, order].T
        clear = np.flatnonzero(abs(thetas[:wanted]) * SPREAD >= abs(thetas[:wanted]).max())
        residuals = np.linalg.norm(shapes[clear, begin:] @ coupling, axis=1)
        enough = size >= wanted or len(clear) < size or not len(block)
        if enough and (residuals <= TOLERANCE * abs(thetas[clear])).all():
            return len(combined(shapes[clear], own, out=own[: len(clear)]))
        room = 2 * wanted + min(TIGHT + restarts, ROOMY) * BLOCK
        if size >= room:
            if (restarts := restarts + 1) > RESTARTS:
                raise NoSolution(
                    "the search for modes did not converge. If analysis.near is given, it may lie "
                    "far above all the frequencies that this mesh has. Or rounding may swamp the "
                    "lowest, in a very slender part."
                )
            size = (room + wanted) // 2
            links = links @ shapes[:size, begin:].T
            combined(shapes[:size], own, out=own[:size])
            projected[:size, :size] = np.diag(thetas[:size])
    return 0


def _orthonormal(
    block: Array, basis: Array, weigh: Operator, whole: float = 0.0
) -> tuple[Array, Array, Array, Array]:
    """Q, M Q, C and B of block = C basis + B Q. What is nothing beside the `whole` is dropped.

    The block is overwritten.
    """
    parts, coupling = np.zeros((len(block), len(basis))), np.eye(len(block))
    is_clear = not len(basis)
    for _ in range(6):
        weighed = weigh(block)
        squares, axes = np.linalg.eigh(overlaps(block, weighed))
        if not np.isfinite(squares).all():
            raise NoSolution("the modes overflow: choose units that keep the numbers nearer to 1.")
        # An axis that the squares cannot resolve is only scaled up, for the next pass to judge.
        lengths = np.sqrt(np.maximum(squares, 1e-15 * abs(squares).max()))
        coupling = coupling @ (axes * lengths)
        whole = max(whole, abs(coupling).max())
        kept = abs(coupling).max(axis=0) > SPENT * whole
        scaling, coupling = (axes[:, kept] / lengths[kept]).T, coupling[:, kept]
        block, weighed = (
            combined(scaling, rows, rows[: len(scaling)]) for rows in (block, weighed)
        )
        is_even = lengths[-1] < 100 * lengths[0]
        if not kept.any() or (is_clear and is_even):
            break
        shared = overlaps(weighed, basis)
        subtract(block, shared, basis)
        parts += coupling @ shared
        most = abs(shared).max(initial=0)
        if most < ORTHOGONAL and is_even:
            break
        is_clear = most < SLIGHT and is_even
    return block, weighed, parts, coupling
