"""What a run starts from: the sections of a case, and any products that are given."""

from dataclasses import dataclass, field

from mefisto.interfaces.errors import BadInput
from mefisto.modules.expressions.data import DataCallable
from mefisto.pipelines.engine.artifact import Artifact
from mefisto.pipelines.engine.protect_inputs import protect_sources


@dataclass
class Inputs:
    """The products and the sections of a case that a command starts from."""

    products: dict[str, Artifact] = field(default_factory=dict)  # by kind; the case is one
    sections: dict[str, Artifact] = field(default_factory=dict)
    read_case: bool = False  # whether the case stage ran
    functions: dict[str, DataCallable] = field(default_factory=dict)  # of [data], by key
    earlier: dict[str, Artifact] = field(default_factory=dict)  # outdated, but of help to a stage

    @property
    def case_name(self) -> str:
        """The name of the case that the inputs come from, or "" if none tells it."""
        for artifacts in self.sections, self.products:
            for artifact in artifacts.values():
                if artifact.origin.case:
                    return artifact.origin.case
        return ""

    @property
    def analysis(self) -> str:
        """The type of analysis, which decides the stage that makes the solution."""
        if section := self.sections.get("case.analysis"):
            return str(section.value.type)
        outputs = self.sections.get("case.outputs")
        return str(outputs.value.analysis) if outputs else "static"

    @property
    def method(self) -> str:
        """The method's name, as the case gives it or as the given files were made with."""
        if section := self.sections.get("case.method"):
            return str(section.value.name)
        given = self.products.values()
        options = (artifact.origin.options.get("case.method") for artifact in given)
        return next((str(option.get("name")) for option in options if option), "")

    @property
    def has_parts(self) -> bool:
        """Whether the model has parts (macro-elements)."""
        if section := self.sections.get("case.assembly"):
            return bool(section.value.placements)
        return any(
            "parts" in (product.kind, *product.origin.inputs) for product in self.products.values()
        )

    @property
    def upstream_failures(self) -> tuple[str, ...]:
        """The checks that said no in the cases that feed this one."""
        section = self.sections.get("case.data")
        return section.value.missed if section else ()

    def add(self, artifact: Artifact) -> None:
        """Add a product or a section. Raise BadInput if a different one of its kind is there."""
        by_kind = self.sections if artifact.kind.startswith("case.") else self.products
        self._add_data_functions(artifact)
        if by_kind is self.sections:
            protect_sources(artifact.value)
        other = by_kind.setdefault(artifact.kind, artifact)
        if other.origin.key != artifact.origin.key:
            raise BadInput(
                f"{other.name} and {artifact.name} are both of the kind {artifact.kind}: give one."
            )

    def set_case(self, case: Artifact) -> None:
        """Take a case and all its sections, in place of any earlier ones."""
        self.products["case"] = case
        protect_sources(case.value)
        for kind, section in case.value.sections().items():
            self.sections[kind] = Artifact.from_section(section, case.name, case.origin.case)
            self._add_data_functions(self.sections[kind])

    def _add_data_functions(self, artifact: Artifact) -> None:
        """Add the functions of a `[data]` section to those that expressions may call."""
        if artifact.kind == "case.data" and artifact.value.functions:
            from mefisto.modules.fem.data import build_bindings

            self.functions |= build_bindings(artifact.value)

    def drop_derived_from(self, kind: str, key: str) -> None:
        """Forget the products that were derived from the one with this key, at any remove."""
        for artifact in list(self.products.values()):
            if (
                artifact.origin.inputs.get(kind) == key
                and artifact.origin.recipe
                and artifact.kind in self.products
            ):
                del self.products[artifact.kind]
                self.drop_derived_from(artifact.kind, artifact.origin.key)


def wrap_case(case: Artifact, earlier: Inputs | None = None) -> Inputs:
    """Make the inputs that consist of one case, just read.

    A section that `earlier` inputs have with the same key stays the same object, for the memos.
    """
    inputs = Inputs(read_case=True)
    inputs.set_case(case)
    for kind, section in earlier.sections.items() if earlier else ():
        if section.origin.key == inputs.sections[kind].origin.key:
            inputs.sections[kind] = section
    return inputs
