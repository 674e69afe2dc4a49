"""Damaged case, physics and element files give a result or a clear error, and nothing else."""

import json
import random
import re
import tomllib
from pathlib import Path

import pytest

from mefisto.interfaces.errors import BadInput
from mefisto.modules.elements.nodal_basis import derive_basis_functions
from mefisto.modules.stages.case import case
from mefisto.modules.stages.case.read.documents import Catalogue, list_catalogue
from mefisto.modules.stages.case.read.element_files import load_elements
from mefisto.modules.stages.case.read.toml_text import _mended, parse_toml

ODD = [
    *[
        "0",
        "-1",
        "2",
        "0.5",
        "1e308",
        "1e-320",
        "nan",
        "inf",
        "1D2",
        ".5",
        "True",
        "1979-05-27",
        "1j",
        "x",
        "y",
        "pi",
        "[]",
        "{}",
        "[[0,0]]",
        "9^9^9",
    ],
    *"\"'[]{}(),=.#\\^*/-\0\n\xa0é²",
    *('""', '"1/3"', '"1/0"', '"x*y"', '"DN"', '"DDT"', '"center"', '"quad"', '"P0"', '"Q3"'),
]


def damaged(text, choose):
    """One or two words or lines are replaced, repeated or dropped."""
    text = re.sub(r"(?m)^#.*\n", "", text)
    for _ in range(choose.choice([1, 1, 2])):
        pattern = choose.choice([r'"[^"\n]*"', r"[\w.]+", r"\d+", r"\S", r".*\n"])
        spans = [found.span() for found in re.finditer(pattern, text)] or [(0, 0)]
        (start, end), other = choose.choice(spans), slice(*choose.choice(spans))
        text = text[:start] + choose.choice([choose.choice(ODD), text[other], ""]) + text[end:]
    return text


def survivors(folder, attempt, count):
    """The share of damaged files that give a result."""
    texts, results = [path.read_text() for path in list_catalogue(folder).values()], 0
    for seed in range(count):
        choose = random.Random(seed)
        text = damaged(choose.choice(texts), choose)
        try:
            attempt(text)
            results += 1
        except BadInput as fault:
            assert 10 < len(str(fault)) < 2000, text
        except Exception as fault:
            fault.add_note(text)
            raise
    return results / count


def test_element_files(fuzz):
    def derive(text):
        derive_basis_functions(
            load_elements("mine.toml", Catalogue(Path(), {"mine.toml": text}))[0]
        )

    assert 0.03 < survivors("elements", derive, 500 * fuzz) < 0.9


def test_case_files(fuzz):
    def check(text):
        json.dumps(case(parse_toml(text), Path()).document)

    assert 0.03 < survivors("examples", check, 300 * fuzz) < 0.9


def test_physics_files(fuzz):
    def check(text):
        document = {"mesh": {"file": "a.msh"}, "model": {"physics": "mine.toml"}}
        case(document, Path(), {"mine.toml": text})

    assert 0.03 < survivors("physics", check, 300 * fuzz) < 0.9


@pytest.mark.parametrize("folder", ["examples", "physics", "elements"])
def test_mending_changes_the_meaning_of_no_sound_file(folder):
    for path in list_catalogue(folder).values():
        assert tomllib.loads(_mended(path.read_text())) == tomllib.loads(path.read_text())
