"""`show` and `example`: what an interface file is, and the cases that come with MEFISTO."""

from pathlib import Path
from typing import Any

import mefisto
from mefisto.interfaces.errors import BadInput, excerpt, listing, suggestion

EXAMPLES = Path(mefisto.__file__).parent / "data" / "examples"


def read_examples() -> dict[str, str]:
    """Read each example's text, by name. Its first line is a comment that says what it is."""
    return {path.stem: path.read_text(encoding="utf-8") for path in sorted(EXAMPLES.glob("*.toml"))}


def example_text(name: str) -> str:
    """Read the text of one example. Raise BadInput if there is none of that name."""
    known = read_examples()
    if (text := known.get(name.lower().removesuffix(".toml"))) is None:
        raise BadInput(
            f"there is no example {excerpt(name)}.{suggestion(name, known)} The examples are: "
            f"{listing(known)}."
        )
    return text


def describe_file(path: Path) -> dict[str, Any]:
    """Describe an interface file: its kind, its sizes and its origin."""
    from mefisto.interfaces.container import npz

    header, value = npz.read_header(path, str(path)), npz.load(path, str(path))
    facts = {"kind": value.kind, "version": header.version, "program": header.program}
    sizes = {
        k: v
        for k, v in value.summary().items()
        if k not in (*facts, "coefficients", "monomials", "dofs", "others") or isinstance(v, int)
    }
    if value.kind == "mesh":
        mesh: Any = value
        sizes["cell_groups"] = [group.name or group.number for group in mesh.cell_groups]
        sizes["edge_groups"] = [group.name or group.number for group in mesh.edge_groups]
    origin = value.origin
    return (
        facts
        | sizes
        | {
            "case": origin.case,
            "key": origin.key,
            "edited": header.edited,
            "made_from": {kind: key[:8] for kind, key in sorted(origin.inputs.items())},
            "warnings": list(origin.warnings),
        }
    )


def describe_equation(path: Path, number: int) -> str:
    """Say in words what one equation of a numbering file stands for."""
    from mefisto.interfaces.container import npz
    from mefisto.interfaces.numbering import Numbering

    value = npz.load(path, str(path))
    if not isinstance(value, Numbering):
        raise BadInput(
            f"{path} is a {value.kind} file. Equations are in the numbering, which "
            "`renumber` makes."
        )
    return value.describe(number)
