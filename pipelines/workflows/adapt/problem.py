"""The case on other meshes, in memory, as the estimate stage asks for it."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mefisto.interfaces.case.analysis import Analysis
from mefisto.interfaces.case.solver import Iteration, Method, Storage
from mefisto.interfaces.case.terms import Output
from mefisto.interfaces.container.codec import content_key
from mefisto.interfaces.container.record import Origin, Product
from mefisto.interfaces.mesh import Mesh
from mefisto.interfaces.product_getter import P
from mefisto.interfaces.results import Results
from mefisto.interfaces.solution import Solution
from mefisto.pipelines.engine.artifact import Artifact
from mefisto.pipelines.engine.graph import STAGES
from mefisto.pipelines.engine.runner import Observer, Runner
from mefisto.pipelines.engine.store import Store
from mefisto.pipelines.workflows.evaluate_outputs import run_post_stage

if TYPE_CHECKING:
    from mefisto.modules.solvers.protocol import Plugin


@dataclass(frozen=True)
class CaseOnMesh:
    """A case on one mesh, as the error estimator sees it."""

    runner: Runner
    store: Store  # which its runners on all other meshes share

    def product(self, product: type[P], /) -> P:
        """Get a product or a section, running stages as needed."""
        return self.runner.get(product)

    def results(self, outputs: Sequence[Output], solution: Solution) -> Results:
        """Evaluate some outputs on a solution."""
        return run_post_stage(self.runner, outputs, solution)

    def on(self, mesh: Mesh, analysis: Analysis | None = None) -> "CaseOnMesh":
        """Pose the case on another mesh, with the default solver and perhaps another analysis."""
        storage = dataclasses.replace(self.runner.get(Storage), memory=None)
        sections = [Method(), storage, Iteration(), *([analysis] if analysis else [])]
        is_same = all(section == self.runner.get(type(section)) for section in sections)
        if is_same and mesh is self.runner.get(Mesh) and not self.runner.plugin:
            return self
        return CaseOnMesh(make_runner_on_mesh(self.runner, mesh, self.store, sections), self.store)


def make_runner_on_mesh(
    runner: Runner,
    mesh: Mesh,
    store: Store,
    sections: Sequence[Product] = (),
    plugin: "str | Plugin | None" = None,
) -> Runner:
    """Create a runner for the same case on another mesh, with some sections replaced.

    It writes nothing, and its warnings are not reported: those of the last mesh will be.
    """
    given, name = runner.inputs, runner.inputs.case_name
    remade = {"answer", *(stage.product for stage in STAGES)} - {"basis", "tables"}
    products = {k: v for k, v in (given.products | runner.computed).items() if k not in remade}
    products["mesh"] = Artifact.from_value(
        mesh, "a finer mesh", Origin(content_key(mesh), case=name)
    )
    changed = {section.kind: Artifact.from_section(section, name, name) for section in sections}
    inputs = dataclasses.replace(given, products=products, sections=given.sections | changed)
    return Runner(inputs, Observer(), store, plugin)
