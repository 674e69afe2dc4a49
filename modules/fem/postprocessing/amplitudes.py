"""Complex amplitudes, and the real motion that they stand for."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from mefisto.interfaces.case.outputs import Outputs
from mefisto.interfaces.container.record import Array
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.solution import SolutionState
from mefisto.modules.expressions.calculus import expand_bilinear
from mefisto.modules.expressions.cycles import freeze_cycles
from mefisto.modules.expressions.tree import Expr
from mefisto.modules.fem.domains import IntegrationDomain
from mefisto.modules.fem.postprocessing.fields import Fields


def is_linear(fields: Fields, expression: Expr, *, but_for_cycles: bool = False) -> bool:
    """Tell whether an expression is linear in the unknowns, and so is itself an amplitude.

    With `but_for_cycles`, a part that is reduced over a cycle counts as a constant.
    """
    everywhere = IntegrationDomain(np.arange(len(fields.space.mesh.cells)))
    by_zone = [resolved for resolved, _ in fields.resolve_by_region(expression, everywhere)]
    try:
        for resolved in by_zone:
            expand_bilinear(freeze_cycles(resolved) if but_for_cycles else resolved)
    except BadInput:
        return False
    return True


def choose_display_phase(amplitudes: Sequence[Array]) -> int:
    """Find the phase, in whole degrees from -90 to 90, at which Re(u exp(i phase)) is largest."""
    return round(
        -float(np.angle(sum((amplitude**2).sum() for amplitude in amplitudes), deg=True)) / 2
    )


def shift_phase(
    outputs: Outputs, state: SolutionState, phase: float, *, real: bool
) -> tuple[Outputs, SolutionState]:
    """Multiply the unknowns, and the loads that fields use, by exp(i phase), in degrees.

    With `real`, only the real part is kept.
    """
    turn = np.exp(1j * np.radians(phase))
    factor, part = f"({turn.real:.17g} + {turn.imag:.17g}*1j)", "real" * real
    spreads = tuple(
        dataclasses.replace(spread, value=f"{part}(({spread.value})*{factor})")
        for spread in outputs.spreads
    )
    values = (state.values * turn).real.copy() if real else state.values * turn
    return dataclasses.replace(outputs, spreads=spreads), dataclasses.replace(state, values=values)
