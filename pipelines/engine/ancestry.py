"""The ancestors of a product, and the refusal of inputs that do not belong together."""

from collections.abc import Mapping

from mefisto.interfaces.container.record import Origin
from mefisto.interfaces.errors import BadInput
from mefisto.pipelines.engine.artifact import Artifact
from mefisto.pipelines.engine.inputs import Inputs

_MEANING = {
    "case.elements": "elements",
    "case.layout": "elements or orders",
    "case.rules": "rules of integration",
    "case.bilinear": "materials or terms",
    "case.linear": "loads",
    "case.conditions": "fixes",
    "case.values": "fixed values",
    "case.method": "solver options",
    "case.storage": "solver options",
    "case.analysis": "analyses",
    "case.assembly": "parts",
    "mesh": "meshes",
}


def merge_ancestors(
    origins: Mapping[str, Origin], inputs: Inputs, computed: Mapping[str, Artifact]
) -> dict[str, str]:
    """Collect the keys of a stage's inputs and of their ancestors, by kind.

    Raise BadInput if two disagree, or if one was made from another section than the case has. A
    mesh stands alone, whatever made it, and a solution serves whatever the case's iteration.
    """
    lineages = [origin.inputs for kind, origin in origins.items() if kind != "mesh"]
    ancestors: dict[str, str] = {}
    for lineage in lineages:
        ancestors |= lineage
    direct = {kind: origin.key for kind, origin in origins.items()}
    ancestors |= direct
    if inputs.products.keys() <= {"case"}:  # all follows from one case
        return ancestors
    sections = {kind: section.origin.key for kind, section in inputs.sections.items()}
    sections.pop("case.iteration", None)
    expected = ancestors | sections | direct
    for lineage in lineages:
        for kind, key in lineage.items():
            if key != expected[kind]:
                raise _mismatch_error(inputs, computed, kind)
    return ancestors


def _mismatch_error(inputs: Inputs, computed: Mapping[str, Artifact], ancestor: str) -> BadInput:
    """Build the error that names two inputs which disagree; on the mesh, if they do on that too."""
    for kind in dict.fromkeys(["mesh", *_MEANING, ancestor]):
        name_by_key: dict[str, str] = {}
        collections = (inputs.sections, inputs.products, computed)
        for artifact in (item for collection in collections for item in collection.values()):
            inherited = artifact.origin.inputs.get(kind) if artifact.kind != "mesh" else None
            if key := artifact.origin.key if artifact.kind == kind else inherited:
                name_by_key.setdefault(key, artifact.name)
        if len(name_by_key) > 1:
            first, second, *_ = name_by_key.values()
            what = _MEANING.get(kind, f"{kind} files")
            return BadInput(
                f"{second} and {first} do not belong together: they come from different {what}."
            )
    given = [
        artifact.name for artifact in inputs.products.values() if ancestor in artifact.origin.inputs
    ]
    return BadInput(
        f"{given[0] if given else 'an input'} does not match the {ancestor} that the case "
        f"gives now; if another version of MEFISTO made it, give the {ancestor} file that it "
        "was made from."
    )
