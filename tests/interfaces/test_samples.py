"""What a release has stored opens, and serves, in every later one. Samples are never rewritten."""

import json
import shutil
from pathlib import Path

import pytest

from mefisto import interfaces
from mefisto.interfaces.container.kinds import PRODUCTS, find_product_class

SAMPLES = Path(__file__).parent / "samples"
MODEL = "{case,basis,tables,mesh,points,matrices,loads,constraints,imposed}.npz"


def test_every_kind_has_a_sample_of_its_present_version():
    found = {
        (interfaces.read(path).kind, path.relative_to(SAMPLES).parts[0])
        for path in SAMPLES.rglob("*.npz")
    }
    kinds = [*PRODUCTS, *interfaces.read(SAMPLES / "1" / "case.npz").sections()]
    assert {(kind, str(find_product_class(kind).version)) for kind in kinds} - found == set()


@pytest.mark.parametrize(
    "command",
    [
        "mefisto post wall.toml --json",
        "mefisto post case.npz --json",
        "mefisto post --json < stream.tar",
        f"mefisto post {MODEL} numbering.npz plan.npz system.npz factor.npz --json",
        f"mefisto post {MODEL} numbering.npz solution.npz --json",
        *(
            f"mefisto post {MODEL} {method}/*.npz --json"
            for method in ("profile", "frontal", "relaxation", "pcg", "external")
        ),
    ],
)
def test_files_of_version_1_give_their_answer(shell, command):
    shutil.copytree(SAMPLES / "1", ".", dirs_exist_ok=True)
    assert json.loads(shell(command).stdout)["outputs"]["middle"] == pytest.approx(2)


def test_a_macro_element_of_version_1_can_be_placed(solve):
    """It makes one unit of heat, and has k = 1 + 2 x from a table."""
    part = {"name": "a", "macro": str(SAMPLES / "1" / "macro.npz"), "rotate": 90}
    outputs = [{"name": "R", "reaction": "T"}, {"name": "k", "value": "k", "at": [-0.5, 0.25]}]
    result = solve("", part=[part], fix=[{"on": "a.left", "T": 0}], output=outputs)
    assert result.outputs == pytest.approx({"R": -1, "k": 1.5})
