"""Block Lanczos with thick restarts (Wu and Simon, 2000), for (K − σ M)⁻¹ M x = θ x.

The operator is symmetric in the inner product of M. Vectors are rows.
"""

from collections.abc import Callable

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import NoSolution
from mefisto.modules.linalg.multivector import gram, linear_combination, subtract_combination

BLOCK = 4  # a solve reads the factor once for all of them; more would take more solves in all
TOLERANCE = 1e-9  # of a residual against its θ; that of the eigenvalue is its square
SPREAD = 1e5  # a θ so far below the greatest is spoilt by its rounding, and waits for a later run
ORTHOGONAL = 1e-11
SLIGHT = 1e-4  # taking off so little leaves only rounding: the basis need not be read again
SPENT = 1e-13  # what is left of a vector that lies in the basis
MAX_RESTARTS = 65
# The basis restarts at two vectors for each that is wanted, and so many blocks. It gains one at
# each restart, since only a slow search is worth the memory: rows that are never written take none.
MIN_SPARE_BLOCKS, MAX_SPARE_BLOCKS = 3, 12

Operator = Callable[[Array], Array]


def append_ritz_vectors(
    invert: Operator,
    apply_mass: Operator,
    known: Array,
    wanted: int,
    distance: Operator,
    random: np.random.Generator,
) -> Array:
    """Append to the `known` eigenvectors up to `wanted` Ritz vectors, those of least `distance(θ)`.

    `invert` is (K − σ M)⁻¹ and `apply_mass` is M. All are M-orthonormal. If none is added, none is
    left. One run may miss some copies of a repeated eigenvalue.
    """
    first, equations = known.shape
    basis = np.empty((first + 2 * wanted + (MAX_SPARE_BLOCKS + 1) * BLOCK, equations))
    basis[:first] = known
    added = _iterate(invert, apply_mass, basis, first, wanted, distance, random)
    basis.resize((first + added, equations), refcheck=False)  # a copy would raise the peak
    return basis


def _iterate(
    invert: Operator,
    apply_mass: Operator,
    basis: Array,
    first: int,
    wanted: int,
    distance: Operator,
    random: np.random.Generator,
) -> int:
    """Run Lanczos, put the converged vectors in `basis` after the `first`, and count them.

    No view of `basis` is kept, so the caller may resize it.
    """
    known, equations = basis[:first], basis.shape[1]
    block, mass_block, _, _ = _orthonormalise(
        random.uniform(-1, 1, (BLOCK, equations)), known, apply_mass
    )
    if len(block):  # the operator takes off whatever has no mass, or breaks a constraint
        block, mass_block, _, _ = _orthonormalise(invert(mass_block), known, apply_mass)
    projected = np.zeros((len(basis) - first,) * 2)  # its lower triangle
    size, restarts, next_test = 0, 0, 0
    links = np.empty((len(block), 0))  # of the block to the last vectors of the basis
    while len(block):
        begin, size = size, size + len(block)
        krylov, rows = basis[first : first + size], projected[begin:size, :size]
        krylov[begin:], rows[:] = block, 0
        # The three-term recurrence, which leaves only rounding.
        block, linked = invert(mass_block), slice(begin - links.shape[1], size)
        rows[:, linked] = np.hstack([links, gram(block, mass_block)])
        subtract_combination(block, rows[:, linked], krylov[linked])
        block, mass_block, parts, coupling = _orthonormalise(
            block, basis[: first + size], apply_mass, float(abs(rows).max())
        )
        rows += parts[:, first:]
        links = coupling.T

        capacity = 2 * wanted + min(MIN_SPARE_BLOCKS + restarts, MAX_SPARE_BLOCKS) * BLOCK
        if len(block) and size < min(next_test, capacity):
            continue
        # A test costs size³ and a vector size × equations, so a large basis is tested seldom.
        next_test = size + min(size**2 // equations, size // 4)
        thetas, shapes = np.linalg.eigh(projected[:size, :size])
        order = np.argsort(distance(thetas), kind="stable")
        thetas, shapes = thetas[order], shapes[:, order].T
        clear = np.flatnonzero(abs(thetas[:wanted]) * SPREAD >= abs(thetas[:wanted]).max())
        residuals = np.linalg.norm(shapes[clear, begin:] @ coupling, axis=1)
        enough = size >= wanted or len(clear) < size or not len(block)
        if enough and (residuals <= TOLERANCE * abs(thetas[clear])).all():
            return len(linear_combination(shapes[clear], krylov, out=krylov[: len(clear)]))
        if size >= capacity:
            if (restarts := restarts + 1) > MAX_RESTARTS:
                raise NoSolution(
                    "the search for modes did not converge. If analysis.near is given, it may lie "
                    "far above all the frequencies that this mesh has. Or rounding may swamp the "
                    "lowest, in a very slender part."
                )
            size = next_test = (capacity + wanted) // 2
            links = links @ shapes[:size, begin:].T
            linear_combination(shapes[:size], krylov, out=krylov[:size])
            projected[:size, :size] = np.diag(thetas[:size])
    return 0


def _orthonormalise(
    block: Array, basis: Array, apply_mass: Operator, reference: float = 0.0
) -> tuple[Array, Array, Array, Array]:
    """M-orthonormalise a block against a basis and within itself, overwriting the block.

    Returns Q, M Q, C and B, where block = C basis + B Q. What is negligible beside `reference` is
    dropped.
    """
    parts, coupling = np.zeros((len(block), len(basis))), np.eye(len(block))
    is_clear = not len(basis)
    for _ in range(6):
        mass_block = apply_mass(block)
        squares, axes = np.linalg.eigh(gram(block, mass_block))
        if not np.isfinite(squares).all():
            raise NoSolution("the modes overflow: choose units that keep the numbers nearer to 1.")
        # An axis that the squares cannot resolve is only scaled up, for the next pass to judge.
        lengths = np.sqrt(np.maximum(squares, 1e-15 * abs(squares).max()))
        coupling = coupling @ (axes * lengths)
        reference = max(reference, abs(coupling).max())
        kept = abs(coupling).max(axis=0) > SPENT * reference
        scaling, coupling = (axes[:, kept] / lengths[kept]).T, coupling[:, kept]
        block, mass_block = (
            linear_combination(scaling, rows, rows[: len(scaling)]) for rows in (block, mass_block)
        )
        is_even = lengths[-1] < 100 * lengths[0]
        if not kept.any() or (is_clear and is_even):
            break
        shared = gram(mass_block, basis)
        subtract_combination(block, shared, basis)
        parts += coupling @ shared
        max_overlap = abs(shared).max(initial=0)
        if max_overlap < ORTHOGONAL and is_even:
            break
        is_clear = max_overlap < SLIGHT and is_even
    return block, mass_block, parts, coupling
