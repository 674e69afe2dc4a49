"""Say which of the files that were given do not belong together."""

from collections.abc import Mapping

from mefisto.interfaces.errors import BadInput
from mefisto.pipelines.engine.artifact import Held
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


def mismatch(inputs: Inputs, made: Mapping[str, Held], ancestor: str) -> BadInput:
    """Name two inputs that disagree, on the mesh if they do on that too."""
    for kind in dict.fromkeys(["mesh", *_MEANING, ancestor]):
        claims: dict[str, str] = {}
        shelves = (inputs.sections, inputs.products, made)
        for held in (each for shelf in shelves for each in shelf.values()):
            inherited = held.origin.inputs.get(kind) if held.kind != "mesh" else None
            if key := held.origin.key if held.kind == kind else inherited:
                claims.setdefault(key, held.name)
        if len(claims) > 1:
            first, second, *_ = claims.values()
            what = _MEANING.get(kind, f"{kind} files")
            return BadInput(
                f"{second} and {first} do not belong together: they come from different {what}."
            )
    given = [held.name for held in inputs.products.values() if ancestor in held.origin.inputs]
    return BadInput(
        f"{given[0] if given else 'an input'} does not match the {ancestor} that the case "
        f"gives now; if another version of MEFISTO made it, give the {ancestor} file that it "
        "was made from."
    )
