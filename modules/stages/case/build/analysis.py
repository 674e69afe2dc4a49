"""`[analysis]`: what is asked, and which matrices that takes."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from mefisto.interfaces.case.analysis import Analysis, Stations
from mefisto.interfaces.case.sections import Bilinear
from mefisto.interfaces.case.terms import Materials, Term
from mefisto.interfaces.errors import BadInput, about, listing, warn
from mefisto.modules.expressions import tree
from mefisto.modules.expressions.scope import Visibility
from mefisto.modules.expressions.syntax import format_expression, parse
from mefisto.modules.stages.case.build import form_analysis
from mefisto.modules.stages.case.build.materials import list_formulas, restrict_materials
from mefisto.modules.stages.case.build.physics import PhysicsModel
from mefisto.modules.stages.case.build.templates import Role
from mefisto.modules.stages.case.build.terms import CaseTerms
from mefisto.modules.stages.case.read.parameters import NumberReader
from mefisto.modules.stages.case.schema.tables import AnalysisTable
from mefisto.modules.stages.case.schema.validation import unknown_key_error

_DAMPING_KEYS = ("rayleigh", "modes", "damping_ratio")
REQUIRED_KEYS = {
    "static": (),
    "modes": ("count",),
    "harmonic": ("hertz",),
    "transient": ("end", "steps"),
}
OPTIONAL_KEYS = {
    "static": (),
    "modes": ("near",),
    "harmonic": _DAMPING_KEYS,
    "transient": ("initial", "every", *_DAMPING_KEYS),
}
MAX_FREQUENCIES, MAX_STEPS, MAX_MODES = 10**5, 10**7, 10**5


def read_analysis(table: AnalysisTable, numbers: NumberReader) -> Analysis:
    """Check `[analysis]` and build its section."""
    given = _select_keys(table)
    integer_limits = {
        "count": MAX_MODES,
        "modes": MAX_MODES,
        "steps": MAX_STEPS,
        "every": MAX_STEPS,
    }
    values: dict[str, Any] = {}
    for key, value in given.items():
        name = f"analysis.{key}"
        if key in integer_limits:
            values[key] = numbers.integer(name, value, 1, integer_limits[key])
        elif key in ("near", "damping_ratio"):
            values[key] = _read_non_negative(name, value, numbers)
    if "end" in given:
        values["end"] = numbers.positive("analysis.end", given["end"])
    if "hertz" in given:
        values["hertz"] = _read_frequencies(given["hertz"], numbers)
    if "rayleigh" in given:
        pair = given["rayleigh"]
        values["rayleigh"] = tuple(
            _read_non_negative("analysis.rayleigh", e, numbers) for e in pair
        )
    if table.project is not None:
        values["modes"] = numbers.integer("--modes", table.project, 1, MAX_MODES)
    if "damping_ratio" in values and "modes" not in values:
        raise BadInput(
            "analysis.damping_ratio is that of each mode, so it needs analysis.modes. With no "
            "modal basis, use rayleigh."
        )
    return Analysis(table.type, **values)


def _select_keys(table: AnalysisTable) -> dict[str, Any]:
    """Select the given keys that this analysis uses. Refuse a missing one, and warn of others."""
    if lacking := [key for key in REQUIRED_KEYS[table.type] if getattr(table, key) is None]:
        raise BadInput(f'analysis.type = "{table.type}" needs {" and ".join(lacking)}.')
    used = (*REQUIRED_KEYS[table.type], *OPTIONAL_KEYS[table.type])
    if others := sorted(table.model_fields_set - {"type", "project", *used}):
        if "type" not in table.model_fields_set:
            types = [
                name
                for name in REQUIRED_KEYS
                if others[0] in (*REQUIRED_KEYS[name], *OPTIONAL_KEYS[name])
            ]
            raise BadInput(f"analysis.{others[0]} needs analysis.type: {' or '.join(types)}.")
        warn(f'analysis.type = "{table.type}" makes no use of {listing(others)}.')
    return {key: getattr(table, key) for key in used if getattr(table, key) is not None}


def _read_non_negative(key: str, value: float | str, numbers: NumberReader) -> float:
    """Evaluate a key's value as a real number, and refuse a negative one."""
    if (number := numbers.real(key, value)) < 0:
        raise BadInput(f"{key} cannot be negative, and is {number:g}.")
    return number


def _read_frequencies(given: Any, numbers: NumberReader) -> tuple[float, ...]:
    """Expand `analysis.hertz` (a number, a list or a range) into distinct frequencies."""
    key = "analysis.hertz"
    if isinstance(given, dict):
        ends = [_read_non_negative(f"{key}.{end}", given[end], numbers) for end in ("from", "to")]
        count = numbers.integer(f"{key}.count", given["count"], 2, MAX_FREQUENCIES)
        given = np.linspace(ends[0], ends[1], count).tolist()
    listed = given if isinstance(given, list) else [given]
    hertz = [_read_non_negative(key, frequency, numbers) for frequency in listed]
    return tuple(
        {f"{frequency:.12g}": frequency for frequency in hertz}.values()
    )  # that text is the key of a result


def read_initial_conditions(table: AnalysisTable, model: PhysicsModel) -> dict[str, str]:
    """Read the initial conditions of a transient analysis, as an expression for each unknown."""
    initial = {}
    for name, value in (table.initial or {}).items() if table.type == "transient" else ():
        if name not in model.elements:
            raise BadInput(
                f"analysis.initial: {unknown_key_error(name, [*model.elements], 'unknown')}"
            )
        with about(f"analysis.initial.{name}"):
            initial[name] = format_expression(model.read(value, Visibility.at("in")))
    return initial


def required_roles(analysis: Analysis) -> tuple[Role, ...]:
    """List the matrices that an analysis uses besides the stiffness.

    A static case uses none, and so needs no density.
    """
    if analysis.type in ("harmonic", "transient") or analysis.modes:
        return "mass", "damping"
    return ("mass",) if analysis.type == "modes" else ()


def build_bilinear_section(
    form: CaseTerms,
    roles: Sequence[Role],
    analysis: Analysis,
    model: PhysicsModel,
    materials: Materials,
) -> Bilinear:
    """Build the section of the bilinear forms, and find whether they are symmetric or complex.

    It holds the stiffness, and the mass and damping if they are among `roles`.
    """
    stiffness = form.of_role("stiffness")
    mass = form.of_role("mass") if "mass" in roles else ()
    damping = form.of_role("damping") if "damping" in roles else ()
    terms = stiffness + mass + damping
    for term in terms if analysis.type == "transient" else ():
        if find_stations([term.integrand], analysis, model, materials):
            raise BadInput(f"{term.label}: this changes the matrix, so it cannot depend on time.")
    on_modes = analysis.modes and mass
    solved = [stiffness, mass] if on_modes else [stiffness, mass, damping]

    def is_complex(terms: tuple[Term, ...]) -> bool:
        texts = [term.integrand for term in terms]
        return form_analysis.has_complex_numbers(texts, restrict_materials(texts, materials))

    texts = [term.integrand for term in terms]
    bilinear = Bilinear(
        terms,
        restrict_materials(texts, materials),
        symmetric=all(form_analysis.is_symmetric(group, model) for group in solved),
        complex=any(map(is_complex, solved)),
        stations=find_stations(texts, analysis, model, materials),
    )
    if not on_modes:
        return bilinear
    return dataclasses.replace(
        bilinear,
        unsymmetric_damping=not form_analysis.is_symmetric(damping, model),
        complex_damping=is_complex(damping),
    )


def is_complex_system(bilinear: Bilinear, analysis: Analysis) -> bool:
    """Tell whether the matrix to factorise is complex, by a coefficient or by harmonic damping."""
    damped = any(analysis.rayleigh) or any(term.role == "damping" for term in bilinear.terms)
    damped = damped or "damping" in bilinear.brought
    return bilinear.complex or (analysis.type == "harmonic" and damped and not analysis.modes)


def find_stations(
    texts: list[str], analysis: Analysis, model: PhysicsModel, materials: Materials
) -> Stations | None:
    """Return the analysis's times or frequencies if some expressions depend on them, else None.

    So a change of the times or frequencies remakes nothing that is independent of them.
    """
    if not model.case_scope.variable:
        return None
    needed = restrict_materials(texts, materials)
    texts = texts + [text for key in needed.defaults for text in list_formulas(needed, key)]
    varies = any(model.case_scope.variable in tree.names_in(parse(text)) for text in texts)
    return analysis.stations() if varies else None
