"""Changes to mapped Lagrange functions, so that they hold a field that the plain ones miss."""

from math import comb

import numpy as np

from mefisto.interfaces.basis import ReferenceBasis
from mefisto.interfaces.container.record import Array
from mefisto.modules.elements.dof_layout import dof_layout
from mefisto.modules.elements.mapping import ChainRule, Mapping
from mefisto.modules.elements.polynomials import Orders, tabulate_basis, tabulate_lagrange
from mefisto.modules.elements.reference import corner_weights, lattice


def extend_to_curve(mapping: Mapping, functions: ReferenceBasis, orders: Orders) -> ChainRule:
    """Return a derivative of functions of lower degree than their curved cells' map F.

    Mapped by F they would miss x and y themselves. So they are mapped by F's interpolant G in their
    own space, and continued linearly from there to the true point: p(F) = p(G) + (F − G)·grad p.
    """
    shape, order, bulges = mapping.shape, mapping.order, mapping.bulges
    assert bulges is not None
    nodes = dof_layout(functions.element).points
    basis = tabulate_basis(functions, lattice(shape, order) / order)[:, : len(nodes)]
    interpolated = basis @ tabulate_lagrange(shape, order, nodes, (0, 0)) @ bulges
    coarser = Mapping(shape, mapping.corners, mapping.reference, interpolated, order)
    if orders != (0, 0):
        return coarser.chain_rule(orders)
    steps = coarser.to_reference(*(mapping.derivative((0, 0)) - coarser.derivative((0, 0))))
    return {(0, 0): 1.0, (1, 0): steps[..., 0], (0, 1): steps[..., 1]}


def evaluate_radius(mapping: Mapping, lifts: Array) -> Array:
    """Return ρ (cells, points): x, plus the interpolant of `lifts` (cells, corners)."""
    weights = corner_weights(mapping.shape, mapping.reference)
    return np.asarray(mapping.xy[0] + (weights * lifts[:, None]).sum(axis=-1))


def divide_by_radius(mapping: Mapping, lifts: Array, orders: Orders) -> ChainRule:
    """Return a derivative of q = p/ρ in those of p, by Leibniz's rule on p = ρ q.

    ρ is x, lifted at the vertices on the axis so that it is nowhere zero. The space then holds x in
    every straight cell, and 1/x in every cell that does not touch the axis.
    """
    radius, chain = evaluate_radius(mapping, lifts), dict(mapping.chain_rule(orders))
    for i, j in np.ndindex(orders[0] + 1, orders[1] + 1):
        if i or j:
            factor = (
                comb(orders[0], i) * comb(orders[1], j) * _derive_radius(mapping, lifts, (i, j))
            )
            lower = divide_by_radius(mapping, lifts, (orders[0] - i, orders[1] - j))
            for key, value in lower.items():
                chain[key] = chain.get(key, 0.0) - factor * value
    return {key: value / radius for key, value in chain.items()}


def _derive_radius(mapping: Mapping, lifts: Array, orders: Orders) -> Array:
    """Return a derivative (cells, points) of ρ by x and y."""
    shape = mapping.shape
    on_lattice = lifts @ corner_weights(shape, lattice(shape, 1).astype(float)).T
    total = np.asarray(float(orders == (1, 0)))
    for key, factor in mapping.chain_rule(orders).items():
        weights = tabulate_lagrange(shape, 1, mapping.reference, key)
        total = total + factor * (weights * on_lattice[:, None]).sum(axis=-1)
    return total
