"""The vectors of a load at many instants at once.

Each pair of a site and an instant is a site of its own, so one pass of bounds and of adaptive
quadrature serves them all. Its errors differ from instant to instant, and average out in time.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from mefisto.interfaces.container.record import Array
from mefisto.modules.expressions.calculus import Expansion
from mefisto.modules.expressions.narrow_features import list_features
from mefisto.modules.fem.cell_integrals import integrate_cell_vectors
from mefisto.modules.fem.cell_values import CellValues
from mefisto.modules.fem.domains import iterate_chunks, iterate_quadrature
from mefisto.modules.fem.form import Form, Integral
from mefisto.modules.fem.quadrature.adaptive import (
    NAMES,
    AdaptivePatch,
    classify_sites,
    raise_degrees,
)
from mefisto.modules.fem.quadrature.moment_fitting import Coefficients, fit_coefficients

MAX_PAIRS, MAX_INSTANTS = 50_000, 32  # at a time


def assemble_at_instants(form: Form, times: Array) -> Array:
    """Assemble a linear form whose coefficients hold the time into vectors (times, dofs)."""
    vectors = np.zeros((len(times), form.space.points.dofs))
    for integral in form.integrals:
        count = np.clip(MAX_PAIRS // len(integral.quadrature.sites.cells), 1, MAX_INSTANTS)
        for first in range(0, len(times), count):
            for instants, sample, values in _sample_pairs(integral, times[first : first + count]):
                parts = integrate_cell_vectors(sample, values)
                vectors = vectors.astype(np.result_type(vectors, parts), copy=False)
                np.add.at(vectors, (first + instants[:, None], sample.dofs), parts)
    return vectors


def _sample_pairs(
    integral: Integral, times: Array
) -> Iterator[tuple[Array, CellValues, Coefficients]]:
    """Yield samples of pairs, each after its rows' indices in `times`, with the coefficients."""
    rule, ((_, expansion),) = integral.quadrature, integral.terms
    space, evaluate = rule.space, partial(_evaluate, expansion)
    instants, owners = np.indices((len(times), len(rule.sites.cells))).reshape(2, -1)
    pairs = rule.sites.select(owners)
    features = list_features(expansion.values(), [*NAMES, "time"])
    smooth, steep, rough, totals = classify_sites(space, rule.sites, features, times)
    for members, degrees in (smooth, rule.degrees), (steep, raise_degrees(rule.degrees)):
        sites = pairs.select(members)
        samples = iterate_quadrature(space, sites, degrees)
        for sample, (_, chosen) in zip(samples, iterate_chunks(space, sites), strict=True):
            at = instants[members][chosen]
            yield at, sample, evaluate(sample, time=times[at, None])
    for sample, chosen in iterate_chunks(space, pairs.select(rough)):
        at = instants[rough][chosen]
        patch, shown = AdaptivePatch(sample, features, times=times[at]), totals[:, np.unique(at)]
        yield at, *fit_coefficients(patch, shown.sum(axis=1), expansion, evaluate)


def _evaluate(expansion: Expansion, sample: CellValues, time: Array) -> Coefficients:
    """Evaluate a term's coefficients at a sample's points, each row at its own time (rows, 1)."""

    def look_up(word: Any) -> Any:
        if isinstance(word, Form):
            return word.scalar()
        return time if word == "time" else sample.look_up(word)

    return {product: sample.evaluate(formula, look_up) for product, formula in expansion.items()}
