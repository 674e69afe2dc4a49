"""Choose richer elements than the physics' defaults where its form and the materials would lock.

The mesh is not known yet, so the form's coefficients are sampled for each material as it is given.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import permutations, product
from typing import Any

import numpy as np

from mefisto.interfaces.case.element import Element
from mefisto.interfaces.case.sections import PartSource
from mefisto.interfaces.case.terms import Materials, Place, Term
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput, warn
from mefisto.modules.elements.dof_layout import dof_layout
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.calculus import Expansion, expand_bilinear, partial_derivative
from mefisto.modules.expressions.data import (
    CELL_CENTRE,
    bindings_in_force,
    find_data_function,
    is_varying_data_call,
)
from mefisto.modules.expressions.evaluation import evaluate
from mefisto.modules.expressions.syntax import parse
from mefisto.modules.expressions.tree import Expr, FieldDerivative
from mefisto.modules.fem.data.by_cell import PiecewiseConstant
from mefisto.modules.fem.dofs.pressures import find_pressures
from mefisto.modules.fem.locking import strain_energies
from mefisto.modules.stages.case.build.axisymmetric_kernel import find_inverse_radius_kernel
from mefisto.modules.stages.case.build.sections import ParsedCase
from mefisto.modules.stages.case.read.documents import Catalogue
from mefisto.modules.stages.case.read.element_files import load_elements

# By degree, the greatest (λ + μ)/μ = 1/(1 - 2ν) at which the stresses of Lamé's tube and sphere are
# about as good as those of degree 2 at ν = 0.3. They stand for ν = 0.36, 0.48, 0.498, 0.4999.
MAX_BULK_RATIO = {2: 3.6, 3: 25.1, 4: 251.0, 5: 5010.0}
MAX_CONTRAST = 1.5  # of a coefficient, that plain polynomials bear where 1/x has no energy
RADIAL_DEGREE = 3  # dividing by the radius costs an order on the axis
MAX_PRESSURE_DEGREE = 4
SAMPLES = 256
SAMPLED_CELLS = 24  # of an array, besides those of the extremes: so few that each recurs

ElementChoice = dict[str, tuple[Element, ...]]


def choose_elements(parsed: ParsedCase, catalogue: Catalogue) -> ElementChoice:
    """Return the elements with which to read the case and its parts again, or {} to keep them."""
    model, parts = parsed.model, [portrait.physics.elements for portrait in parsed.parts.metadata]
    part_terms = [makeup.terms for portrait in parsed.parts.metadata for makeup in portrait.makeups]
    terms = [
        term
        for group in (parsed.form.terms, *part_terms)
        for term in group
        if term.role == "stiffness" and term.place.key == "in"
    ]
    degrees = _find_degrees_for_volume(parsed, terms) or _find_degrees_for_head(parsed, terms)
    radial = _find_radial_unknowns(parsed, terms)
    sources = [
        (part, _list_sources(source))
        for part, source in zip(parts, parsed.parts.sources, strict=True)
    ]
    stored = [part for part, nested in sources if any(source.case is None for source in nested)]
    naming = [part for part, nested in sources if any(map(_names_element, nested))]
    chosen = dict(model.elements)
    for unknown in [*degrees, *radial]:
        if stored:
            if unknown not in model.named:
                chosen[unknown] = stored[0][unknown]
                _require_unlocked(chosen[unknown][0], degrees.get(unknown))
            continue
        if unknown not in model.named and naming:
            chosen[unknown] = naming[0][unknown]
        elif unknown not in model.named:
            wanted = [degrees.get(unknown, RADIAL_DEGREE)]
            wanted += [dof_layout(part[unknown][0]).side_degree for part in parts]
            chosen[unknown] = _raise_degree(chosen[unknown], max(wanted), catalogue)
        anatomy = dof_layout(chosen[unknown][0])
        if unknown in radial and anatomy.is_lagrange and anatomy.side_degree >= RADIAL_DEGREE:
            chosen[unknown] = tuple(replace(element, radial=True) for element in chosen[unknown])
        elif unknown in radial:
            warn(
                f"the element {chosen[unknown][0].name} locks: round a core, {unknown} goes as "
                "1/x, which it does not hold, so the field there may be far off. Leave "
                f"model.element out, or use values of degree {RADIAL_DEGREE} or more."
            )
    is_kept = all(elements == chosen for elements in (model.elements, *parts))
    return {} if is_kept or not (degrees or radial) else chosen


def _list_sources(source: PartSource) -> list[PartSource]:
    """Return a part's source, and those of its own parts at any depth, each once."""
    sources, pending = {}, [source]
    while pending:
        source = pending.pop()
        if source.path not in sources:
            sources[source.path] = source
            pending += source.case.assembly.sources if source.case else ()
    return list(sources.values())


def _names_element(source: PartSource) -> bool:
    """Tell whether a part's case gives `model.element`."""
    return source.case is not None and "element" in source.case.document.get("model", {})


def _require_unlocked(element: Element, degree: int | None) -> None:
    """Refuse an element that is two degrees too low or, with no degree given, is not radial."""
    if element.radial if degree is None else dof_layout(element).side_degree >= degree - 1:
        return
    raise BadInput(
        f"a stored part has the element {element.name}, which the whole model must then share, "
        "and which locks in these materials. Give that part by its `case`, or accept the element "
        f'with model.element = "{element.name}".'
    )


def _raise_degree(
    elements: tuple[Element, ...], degree: int, catalogue: Catalogue
) -> tuple[Element, ...]:
    """Follow the element files' `richer` up to that degree along a side, or as far as it leads."""
    for _ in range(degree):
        if elements[0].richer and dof_layout(elements[0]).side_degree < degree:
            elements = load_elements(elements[0].richer, catalogue)
    return elements


def _find_degrees_for_volume(parsed: ParsedCase, terms: Sequence[Term]) -> dict[str, int]:
    """Return the degree that each displacement needs, if swelling is far stiffer than shear.

    A rule of quadrature that the user gives is a cure of their own, and may not suit a new degree.
    """
    model = parsed.model
    rules = [table.quadrature for _, table, _ in model.terms if table.stiffness is not None]
    if len(model.elements) < 2 or any(rule is not None for rule in (*rules, parsed.quadrature)):
        return {}
    forms = _expand_terms(parsed, terms)
    degrees: dict[str, int] = {}
    for u, v in permutations(model.elements, 2):
        if not any(
            (FieldDerivative(u, 1, 0, True), FieldDerivative(v, 0, 1)) in form for form in forms
        ):
            continue
        by_form = [strain_energies(form, u, v) for form in forms]
        energies = [tree.add(*shares) for shares in zip(*by_form, strict=True)]
        swelling, *shears = _sample_coefficients(energies, parsed)
        shear = np.maximum(*shears)
        is_sound = np.isfinite(swelling) & (shear > 0)
        ratios = np.where(is_sound, swelling, 0) / np.where(is_sound, shear, 1)
        if u not in model.named:  # a value that recurs is given, and no accident of the sampling
            values, counts = np.unique(ratios.round(), return_counts=True)
            _require_compressible(values[counts > 2].max(initial=0))
        if ratios.max() > MAX_BULK_RATIO[2]:
            enough = (degree for degree, limit in MAX_BULK_RATIO.items() if ratios.max() <= limit)
            degrees |= dict.fromkeys((u, v), min(enough, default=max(MAX_BULK_RATIO)))
    return degrees


def _require_compressible(ratio: float) -> None:
    """Refuse a ratio of the stiffness in volume to that in shear that no default element bears."""
    if ratio > max(MAX_BULK_RATIO.values()):
        raise BadInput(
            f"a material is {ratio:,.0f} times stiffer in volume than in shear, and beyond 5,000 "
            "(a Poisson's ratio of 0.4999) the mean stress of the default elements is not to be "
            "trusted. Use 0.4999, which is as good as incompressible unless the material is "
            'tightly confined. Or name model.element = "P5", and refine until the stress settles.'
        )


def _find_degrees_for_head(parsed: ParsedCase, terms: Sequence[Term]) -> dict[str, int]:
    """Return the degrees of a velocity and its pressure, if a varying body force is a gradient.

    The pressure alone should balance it. What it cannot hold drives a flow, as 1/viscosity.
    """
    model, mesh = parsed.model, parsed.file.mesh
    pressures = find_pressures(terms, model.elements)
    if not pressures or model.named or parsed.quadrature is not None:
        return {}
    products = {fields for form in _expand_terms(parsed, terms) for fields in form}
    loads = [term for term in parsed.form.of_role("load") if term.place.key == "in"]
    is_straight = bool(mesh and mesh.rectangle and not parsed.file.curve)
    degrees: dict[str, int] = {}
    for p, (u, v) in product(pressures, permutations(model.elements, 2)):
        divergence = FieldDerivative(u, 1, 0, True), FieldDerivative(v, 0, 1, True)
        if not all((test, FieldDerivative(p)) in products for test in divergence):
            continue
        for form, texts in product(_expand_terms(parsed, loads), _list_materials(parsed.materials)):
            force = [
                _insert_material(form.get((FieldDerivative(name, test=True),), tree.ZERO), texts)
                / model.weight
                for name in (u, v)
            ]
            if _is_varying_gradient(force, parsed):
                needed = 2 if is_straight and all(map(_is_linear, force)) else MAX_PRESSURE_DEGREE
                degree = max(needed, degrees.get(p, 0))
                degrees |= {u: degree + 1, v: degree + 1, p: degree}
    return degrees


def _insert_material(expression: Expr, texts: dict[str, str | None]) -> Expr:
    """Put one material's formulas in place of its keys, which may use one another."""
    formulas = {key: parse(text) for key, text in texts.items() if text}
    for _ in formulas:
        expression = tree.substitute(expression, formulas)
    return expression


def _is_linear(expression: Expr) -> bool:
    """Tell whether an expression is linear in x and y between its switches."""
    slopes = (partial_derivative(expression, by) for by in "xy")
    bends = (partial_derivative(slope, by) for slope in slopes for by in "xy")
    return all(bend == tree.ZERO for bend in bends)


def _is_varying_gradient(force: Sequence[Expr], parsed: ParsedCase) -> bool:
    """Tell whether a force (fx, fy) has a slope somewhere, but no curl."""
    slopes = [partial_derivative(component, by) for component in force for by in "xy"]
    if all(slope == tree.ZERO for slope in slopes):
        return False
    generator = np.random.default_rng(0)
    positions = _scatter_points(parsed, generator)
    sampler = _Sampler({}, positions, generator)
    with np.errstate(all="ignore"):
        fx, fy, xx, xy, yx, yy = (sampler.evaluate(part) for part in (*force, *slopes))
        size = abs(xx) + abs(xy) + abs(yx) + abs(yy)
        varies = size * abs(positions["x"]) > 1e-9 * (abs(fx) + abs(fy))
        return bool(varies.any() and not (varies & (abs(xy - yx) > 1e-9 * size)).any())


def _find_radial_unknowns(parsed: ParsedCase, terms: Sequence[Term]) -> list[str]:
    """Return the unknowns for which 1/x has no energy, and which are to have elements that hold it.

    Any core, magnet or coil leaves such a field round it. An element that is named or stored is
    kept unless the materials differ much: the stiffer then carries so much of 1/x that it locks.
    """
    radial = []
    sources = [nested for source in parsed.parts.sources for nested in _list_sources(source)]
    is_given = any(source.case is None or _names_element(source) for source in sources)
    for unknown in find_inverse_radius_kernel(tuple(terms), parsed.model):
        if not is_given and unknown not in parsed.model.named:
            radial.append(unknown)
            continue
        slopes = (FieldDerivative(unknown, 0, 1, True), FieldDerivative(unknown, 0, 1))
        total = tree.add(*(form.get(slopes, tree.ZERO) for form in _expand_terms(parsed, terms)))
        values, weights = _sample_coefficients([total, tree.name("x")], parsed)
        is_sound = np.isfinite(values) & (weights > 0)
        stiffness = values[is_sound] / weights[is_sound]
        if stiffness.max(initial=0) > MAX_CONTRAST * stiffness.min(initial=np.inf):
            radial.append(unknown)
    return radial


def _expand_terms(parsed: ParsedCase, terms: Sequence[Term]) -> list[Expansion]:
    """Return the coefficients of each distinct integrand."""
    texts = dict.fromkeys(term.integrand for term in terms)
    return [expand_bilinear(parsed.model.lower_operators(parse(text))) for text in texts]


def _sample_coefficients(coefficients: Sequence[Expr], parsed: ParsedCase) -> list[Array]:
    """Return the sizes (materials * SAMPLES,) that each coefficient may take."""
    generator = np.random.default_rng(0)
    positions = _scatter_points(parsed, generator)
    columns: list[list[Array]] = [[] for _ in coefficients]
    for texts in _list_materials(parsed.materials):
        sampler = _Sampler(texts, positions, generator)
        for column, coefficient in zip(columns, coefficients, strict=True):
            column.append(np.broadcast_to(abs(sampler.evaluate(coefficient)), SAMPLES))
    return [np.concatenate(column) for column in columns]


def _scatter_points(parsed: ParsedCase, generator: np.random.Generator) -> dict[str, Array]:
    """Return x and y (SAMPLES,) in the mesh's rectangle if it has one, or else of every size."""
    mesh, shape = parsed.file.mesh, (2, SAMPLES)
    if mesh and mesh.rectangle and not parsed.parts:
        corners = [parsed.model.numbers.real("mesh.rectangle", value) for value in mesh.rectangle]
        start, end = np.reshape(corners, (2, 2, 1))
        x, y = start + (end - start) * generator.uniform(-0.1, 1.1, shape).clip(0, 1)
    else:
        x, y = generator.choice([-1, 1], shape) * 10 ** generator.uniform(-6, 6, shape)
    return {"x": x, "y": y}


def _list_materials(materials: Materials) -> Iterator[dict[str, str | None]]:
    """Yield each table's keys over all the earlier tables, and over those that fill every cell."""
    everywhere, latest = dict(materials.defaults), dict(materials.defaults)
    seen = set()
    candidates = [] if materials.entries else [everywhere]
    for entry in materials.entries:
        given = {key: text or materials.defaults[key] for key, text in entry.values.items()}
        latest = latest | given
        if entry.place == Place():
            everywhere = everywhere | given
        candidates += [latest, everywhere | given]
    for texts in candidates:
        if tuple(texts.values()) not in seen:
            seen.add(tuple(texts.values()))
            yield texts


def _sample_array(op: str) -> Array:
    """Return values (SAMPLES,) of an array by cell, in the same cells for every array.

    They include the cells in which any array is least or greatest.
    """
    array, by = find_data_function(op, len(CELL_CENTRE))
    assert isinstance(array, PiecewiseConstant)
    if by:
        return np.zeros(SAMPLES)
    cells = set(np.linspace(0, len(array.values) - 1, SAMPLED_CELLS).astype(int))
    for other in bindings_in_force().values():
        if isinstance(other, PiecewiseConstant) and len(other.values) == len(array.values):
            cells |= {other.values.argmin(), other.values.argmax()}
    return np.resize(array.values[sorted(cells)], SAMPLES)


class _Sampler:
    """One material at scattered points. A comparison may go either way.

    An array by cell takes its own values, and other data take any.
    """

    def __init__(
        self,
        texts: dict[str, str | None],
        positions: dict[str, Array],
        generator: np.random.Generator,
    ) -> None:
        self._texts, self._generator = texts, generator
        self._values: dict[str | FieldDerivative, Any] = {"x": positions["x"], "y": positions["y"]}
        self._known: dict[Expr, Any] = {}

    def evaluate(self, expression: Expr) -> Any:
        """Return a number or an array (SAMPLES,), which is NaN where a key has no value."""
        for node in tree.nodes(expression):
            if node in self._known:
                continue
            if node.op in tree.COMPARISONS and {"x", "y"} & set(tree.names_in(node)):
                self._known[node] = self._generator.integers(0, 2, SAMPLES).astype(float)
            elif node.args == tuple(map(tree.name, CELL_CENTRE)):
                self._known[node] = _sample_array(node.op)
            elif is_varying_data_call(node.op) or node.op in tree.OPERATORS:
                self._known[node] = self._generator.uniform(0, 1, SAMPLES)
        return evaluate(expression, self._look_up, known=self._known)

    def _look_up(self, name: str | FieldDerivative) -> Any:
        """Give a name's samples: from its formula if it is a material key, or else at random."""
        if name not in self._values:
            self._values[name] = np.nan  # ends a circle of keys, which is refused later
            if name not in self._texts:
                self._values[name] = 10 ** self._generator.uniform(-3, 6, SAMPLES)
            elif text := self._texts[str(name)]:
                self._values[name] = self.evaluate(parse(text))
        return self._values[name]
