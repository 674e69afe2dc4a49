from pathlib import Path

import pytest

WALL = """
[parameters]
power = 800
[mesh]
rectangle = [0, 0, 0.5, 1]
divisions = [4, 4]
[model]
physics = "heat"
[[material]]
k = 2
[[fix]]
on = ["left", "right"]
T = 0
[[load]]
source = "power"
[[output]]
name = "middle"
value = "T"
at = [0.25, 0.5]
"""


@pytest.fixture
def wall(tmp_path, monkeypatch):
    """wall.toml in an empty working folder. Its middle is at power/(32 k) = 12.5."""
    monkeypatch.chdir(tmp_path)
    Path("wall.toml").write_text(WALL)
    return Path("wall.toml")


@pytest.fixture
def edit():
    def replace(path, old, new):
        text = Path(path).read_text()
        assert old in text
        Path(path).write_text(text.replace(old, new))

    return replace


@pytest.fixture
def locking():
    """A rubber block, of a named element that locks: `matrices` warns of that."""
    return {
        "model": {"physics": "plane-strain", "element": "P1"},
        "material": [{"E": 1, "nu": 0.499}],
        "fix": [{"on": "left", "support": "clamped"}],
        "mesh": {"rectangle": [0, 0, 1, 1], "divisions": [2, 2]},
    }
