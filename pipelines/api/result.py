"""A solved case: its outputs, its fields, its pictures, and the equations that were solved."""

import os
import pickle
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mefisto.interfaces.basis import Basis
from mefisto.interfaces.case.analysis import Analysis
from mefisto.interfaces.case.outputs import Outputs
from mefisto.interfaces.case.sections import Case
from mefisto.interfaces.constraints import Constraints
from mefisto.interfaces.errors import BadInput, listing
from mefisto.interfaces.imposed import Imposed
from mefisto.interfaces.loads import Loads
from mefisto.interfaces.matrices import ROLES, Matrices, Role
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.points import CODES, Points
from mefisto.interfaces.results import to_numbers
from mefisto.interfaces.solution import Solution
from mefisto.interfaces.tables import Tables
from mefisto.modules.expressions.data import Bindings, binding
from mefisto.modules.fem.data.user_function import restore_functions
from mefisto.modules.stages.case import build_unused_form
from mefisto.modules.stages.case.build.data import UpstreamCase
from mefisto.modules.stages.case.schema.validation import unknown_key_error
from mefisto.pipelines.api import equations
from mefisto.pipelines.api.values import require_type, to_toml_value
from mefisto.pipelines.engine.runner import Runner
from mefisto.pipelines.workflows.recovered_products import recover_products

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Result:
    """A solved case."""

    def __init__(self, runner: Runner, results: dict[str, Any]) -> None:
        self._runner, self._product = runner, recover_products(runner)
        self.results = results = pickle.loads(pickle.dumps(results))  # a quick deep copy
        """All that `mefisto run --json` prints."""
        self.outputs: dict[str, Any] = {
            name: to_numbers(value, name in results.get("lines", ()))
            for name, value in results["outputs"].items()
        }
        """By name: a number or a list; or a dict of those by load case, mode, frequency or time."""
        self.errors: dict[str, Any] = results.get("errors", {})
        """With `[adapt]` or `errors=True`: the absolute errors, in the shape of `outputs`."""

    @property
    def passed(self) -> bool:
        """Whether every `expect` was met and every accuracy reached, with no singular output."""
        return not self._runner.failures()

    @property
    def mesh(self) -> Mesh:
        """The mesh as it was solved, with `vertices` and `cells`."""
        return protect_mesh(self._runner.get(Mesh))

    @cached_property
    def dof_xy(self) -> NDArray[np.float64]:
        """The place (dofs, 2) of each degree of freedom."""
        points = self._runner.get(Points)
        return np.asarray(points.xy[points.dof_point])

    @cached_property
    def dof_name(self) -> NDArray[np.str_]:
        """The name (dofs,) of each degree of freedom's unknown."""
        points = self._runner.get(Points)
        return np.asarray(np.array(points.unknowns)[points.dof_unknown])

    @cached_property
    def dof_code(self) -> NDArray[np.str_]:
        """What each degree of freedom (dofs,) is: "VP", a value, or a derivative such as "DX"."""
        return np.asarray(np.array(CODES)[self._runner.get(Points).dof_code])

    def vector(
        self,
        case: str | None = None,
        *,
        mode: int | None = None,
        hertz: float | None = None,
        time: float | None = None,
    ) -> NDArray[Any]:
        """Return the solution (dofs,) in one state, which is chosen as by an output's keys."""
        return self._runner.get(Solution).state(case, mode, hertz, time).values.copy()

    def matrix(self, name: str, *, hertz: float | None = None) -> Any:
        """Return the "stiffness", "mass" or "damping" (dofs, dofs) as SciPy CSR.

        It has a row for each test function, and neither conditions nor `rayleigh`. `hertz` is
        needed only if the matrix depends on the frequency.
        """
        role = next((role for role in ROLES if role == name), None)
        if role is None:
            raise unknown_key_error(str(name), ROLES, "name")
        matrices, points = self._runner.get(Matrices), self._runner.get(Points)
        if not matrices.of(role):
            return equations.assemble_matrix(points, self._integrate_unused(role), "stiffness")
        varies = any(addition.role == role for addition in matrices.additions)
        station = self._find_station(varies, hertz, None)
        return equations.assemble_matrix(points, matrices, role, station)

    def load(
        self, case: str | None = None, *, hertz: float | None = None, time: float | None = None
    ) -> NDArray[Any]:
        """Return the right-hand side (dofs,) of a load case, before any condition.

        If it varies, `hertz` or `time` chooses the instant; the last time is the default.
        """
        self._restore_data()  # a modal analysis has not yet integrated its loads
        loads = self._runner.get(Loads)
        station = self._find_station(loads.variation is not None, hertz, time)
        return np.array(loads.at(station)[_find_case(loads.cases, case)])

    def constraints(
        self, case: str | None = None, *, hertz: float | None = None, time: float | None = None
    ) -> tuple[Any, NDArray[Any]]:
        """Return C (CSR) and g of the conditions C u = g, with independent rows, as for `load`."""
        imposed = self._runner.get(Imposed)
        station = self._find_station(imposed.course is not None, hertz, time)
        values = imposed.at(station)[_find_case(imposed.cases, case)]
        return equations.list_independent_constraints(self._runner.get(Constraints), values)

    def evaluate(
        self,
        expression: str,
        points: ArrayLike,
        case: str | None = None,
        *,
        mode: int | None = None,
        hertz: float | None = None,
        time: float | None = None,
    ) -> NDArray[Any]:
        """Evaluate an expression of the solution at points of shape (..., 2).

        `case`, `mode`, `hertz` and `time` choose the state, as an output's keys do.
        """
        from mefisto.modules.fem.postprocessing.fields import Fields
        from mefisto.modules.fem.space import Space

        try:
            xy = np.asarray(points, float)
        except (TypeError, ValueError):
            raise BadInput("points must be pairs of numbers [x, y].") from None
        if xy.shape[-1:] != (2,) or not np.isfinite(xy).all():
            raise BadInput(f"points must be finite pairs [x, y], not an array of shape {xy.shape}.")
        product, solution = self._product, self._product(Solution)
        state = solution.state(case, mode, hertz, time)
        if not xy.size:
            return np.empty(xy.shape[:-1])
        space = Space(product(Mesh), product(Points), product(Basis))
        with binding(self._restore_data()):
            fields = Fields(space, product(Outputs), solution, state)
            values = fields.evaluate_at(fields.read(expression), xy.reshape(-1, 2))
        return values.reshape(xy.shape[:-1])

    def plot(self, kind: str = "isovalues", *, ax: "Axes | None" = None, **keys: Any) -> "Figure":
        """Draw a picture from the keys of a `[[plot]]`, on a new figure or into the axes `ax`.

        `from_` stands for `from`. With `file`, the picture is saved too.
        """
        from matplotlib.axes import Axes

        from mefisto.pipelines.workflows.pictures import draw_figure

        if ax is not None:
            require_type("ax", ax, Axes, "one matplotlib Axes, as from figure.add_subplot()")
        table = {
            key.rstrip("_"): value
            for key, value in to_toml_value(keys).items()
            if value is not None
        }
        with binding(self._restore_data()):
            return draw_figure(self._runner, table | {"kind": kind}, ax)

    def __repr__(self) -> str:
        return f"Result({self.outputs})"

    def _restore_data(self) -> Bindings:
        """Return the data's functions, each of which gives the values that it gave in the solve."""
        functions = self._runner.inputs.functions
        restore_functions(functions)
        return functions

    def _as_upstream(self) -> tuple[UpstreamCase, Bindings]:
        """Present the result as a case that feeds another, with the data that its fields call."""
        return UpstreamCase(self._product, self._identity, (), ()), self._restore_data()

    @cached_property
    def _identity(self) -> str:
        """A key that no other result has."""
        return os.urandom(16).hex()

    def _find_station(self, varies: bool, hertz: float | None, time: float | None) -> int:
        """Find the index of a frequency or a time among those at which the equations are known."""
        solution = self._runner.get(Solution)
        if not varies and hertz is None and time is None:
            return 0
        state = solution.state(solution.cases[0], None, hertz, time)
        stations = self._runner.get(Analysis).stations()
        if not varies or stations is None:
            return 0
        gaps = abs(np.array(stations.values) - state.variables[stations.variable])
        if gaps.min() > 1e-9 * max(stations.values):
            nearest = stations.values[gaps.argmin()]
            raise BadInput(f"time {time:g} is no time step: the nearest is {nearest:.12g}.")
        return int(gaps.argmin())

    def _integrate_unused(self, role: Role) -> Matrices:
        """Integrate a matrix that the analysis has not needed, and hold it as a stiffness."""
        from mefisto.modules.stages.matrices import matrices

        runner = self._runner
        if runner.has_parts:
            raise BadInput(f"the parts were condensed without a {role}: this analysis has none.")
        bilinear = build_unused_form(runner.get(Case), role)
        if not bilinear.terms:
            return Matrices(False, ())
        with binding(self._restore_data()):
            return matrices(
                runner.get(Mesh),
                runner.get(Points),
                runner.get(Basis),
                runner.get(Tables),
                bilinear,
            )


def protect_mesh(mesh: Mesh) -> Mesh:
    """Return a mesh whose vertices and cells are read-only, since later solves share them."""
    vertices, cells = mesh.vertices.view(), mesh.cells.view()
    vertices.flags.writeable = cells.flags.writeable = False
    return replace(mesh, vertices=vertices, cells=cells)


def _find_case(cases: tuple[str, ...], case: str | None) -> int:
    """Find the index of a load case, which may be left out if there is only one."""
    if case is None and len(cases) == 1:
        return 0
    if case not in cases:
        given = "" if case is None else f'there is no load case "{case}": '
        raise BadInput(
            f"{given}case must be one of the load cases: {listing(filter(None, cases))}."
        )
    return cases.index(case)
