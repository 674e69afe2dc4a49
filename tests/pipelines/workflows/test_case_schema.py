import json
import tomllib

import pytest

from mefisto.modules.stages.case.schema.case_file import CaseFile
from mefisto.pipelines.workflows.case_schema import build_case_schema
from mefisto.pipelines.workflows.show import read_examples


@pytest.fixture(scope="module")
def validator():
    draft = pytest.importorskip("jsonschema").Draft202012Validator
    draft.check_schema(build_case_schema())
    return draft(build_case_schema())


def test_the_command_prints_every_table_and_the_keys_of_the_catalogue(shell):
    schema = json.loads(shell("mefisto schema").stdout)
    assert list(schema["properties"]) == list(CaseFile.model_fields)
    assert "heat" in schema["$defs"]["LoadTable"]["properties"]["flux"]["description"]
    assert "plate" in schema["$defs"]["ModelTable"]["properties"]["physics"]["examples"]


def test_every_example_fits(validator):
    for text in read_examples().values():
        validator.validate(tomllib.loads(text))


@pytest.mark.parametrize(
    "old, new, fits",
    [
        ('["left", "right"]', "3", True),
        ("k = 2", 'mine = "2*x"', True),
        ('name = "middle"', 'name = "middle"\nexpect = [1, 2]', True),
        ('["left", "right"]', "[]", False),
        ("divisions", "divisons", False),
        ("[0.25, 0.5]", "[0,25, 0,5]", False),
        ("[[material]]", "[material]", False),
        ("k = 2", "k = true", False),
        ('name = "middle"', "", False),
        ("[model]", '[[plot]]\nkind = "deform"\n[model]', False),
    ],
)
def test_an_editor_is_told_of_a_slip(validator, wall, edit, old, new, fits):
    edit(wall, old, new)
    assert validator.is_valid(tomllib.loads(wall.read_text())) is fits
