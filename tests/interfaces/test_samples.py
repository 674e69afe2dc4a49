"""What a release has stored opens, and serves, in every later one. Samples are never rewritten."""

import json
import shutil
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest

from mefisto import MefistoError, interfaces
from mefisto.interfaces.container import npz
from mefisto.interfaces.container.kinds import PRODUCTS, find_product_class
from mefisto.interfaces.container.record import Indices, Product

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


@pytest.mark.parametrize("case", ["1/where/case.npz", "2/case.npz"])
def test_a_stored_case_of_any_version_is_cut_along_its_where(shell, case):
    """Version 1 does not list the borders. Its migration finds them."""
    outputs = json.loads(shell(f"mefisto post {SAMPLES / case} --json").stdout)["outputs"]
    assert outputs["loss"] == pytest.approx(25 / (0.26 / 0.8 + 0.04 / 0.04))


@dataclass(frozen=True)
class Renamed(Product):
    """The kind `partition`, as a later version might have it."""

    kind = "partition"
    version = 2

    subdomain_of_cell: Indices = field(default_factory=lambda: np.empty(0))

    @classmethod
    def upgrade(cls, stored, version):
        stored.rename("of_cells", "subdomain_of_cell")


def test_a_renamed_field_is_migrated_or_else_refused(monkeypatch):
    path = SAMPLES / "1" / "partition.npz"
    subdomains = interfaces.read(path).of_cells
    monkeypatch.setattr(npz, "find_product_class", lambda kind: Renamed)
    assert len(subdomains) and np.array_equal(interfaces.read(path).subdomain_of_cell, subdomains)
    monkeypatch.setattr(Renamed, "upgrade", lambda stored, version: None)
    with pytest.raises(MefistoError, match="a field of_cells that this version"):
        interfaces.read(path)
