from pathlib import Path

import pytest

import mefisto


def test_a_solver_may_be_given_as_a_path(wall):
    Path("mine.py").write_text(
        "from scipy.sparse.linalg import splu\n"
        "def solve(matrix, rhs):\n    return splu(matrix.tocsc()).solve(rhs)\n"
    )
    assert mefisto.run(wall, method=Path("mine.py")).outputs["middle"] == pytest.approx(12.5)


@pytest.mark.parametrize("points", [[[0, 0], [1]], "middle", [[0, 0, 0]], [[0, float("nan")]]])
def test_points_that_are_no_pairs_of_numbers_are_bad_input(wall, points):
    with pytest.raises(mefisto.MefistoError, match="points must be"):
        mefisto.run(wall).evaluate("T", points)


def test_the_text_of_a_case_is_not_taken_for_its_path(wall):
    with pytest.raises(mefisto.MefistoError, match="cannot be read"):
        mefisto.run(wall.read_text() * 2)
