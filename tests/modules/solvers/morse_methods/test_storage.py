"""The 10 × 10 example in Code_Aster's notes on NUME_DDL, which count from 1."""

import numpy as np

from mefisto.interfaces.numbering import BlockPattern
from mefisto.modules.linalg.morse import Morse
from mefisto.modules.solvers.direct.profile.skyline import Skyline

ROWS = "1 | 1 2 | 3 | 3 4 | 1 2 5 | 1 2 5 6 | 3 4 5 6 7 | 3 4 5 6 7 8 | 5 6 9 | 5 6 9 10"


def example():
    columns = [[int(row) - 1 for row in column.split()] for column in ROWS.split("|")]
    pairs = [(row, j if row < j else -1) for j, rows in enumerate(columns) for row in rows]
    return Morse.from_pattern(BlockPattern(10, (np.array(pairs, np.int32),)))


def test_morse_storage_is_as_printed():
    morse = example()
    assert list(morse.diagonal + 1) == [1, 3, 4, 6, 9, 13, 18, 24, 27, 31]  # SMDI
    assert list(morse.rows[:9] + 1) == [1, 1, 2, 3, 3, 4, 1, 2, 5]  # SMHC(1) to SMHC(9)
    assert list(morse.rows[27:] + 1) == [5, 6, 9, 10]  # SMHC(28) to SMHC(31)


def test_skyline_storage_is_as_printed():
    arrays = Skyline.from_morse(example(), capacity=22).arrays()
    assert list(arrays["skyline_diagonal"] + 1) == [1, 3, 4, 6, 11, 17, 22, 6, 11, 17]  # SCDI
    assert list(arrays["skyline_heights"]) == [1, 2, 1, 2, 5, 6, 5, 6, 5, 6]  # SCHC
    assert list(arrays["skyline_blocks"]) == [0, 7, 10]  # SCBL
    assert list(arrays["skyline_block_of"] + 1) == 7 * [1] + 3 * [2]  # SCIB


def test_morse_values_are_the_two_triangles(factorised, laplacian):
    cells, values = laplacian(6)
    made = factorised("profile", [(cells, values + np.random.default_rng(0).random(values.shape))])
    morse, dense = Morse.from_plan(made.plan, 36), made.matrix.toarray()
    columns = np.repeat(np.arange(36), np.diff(morse.diagonal, prepend=-1))
    upper, lower = morse.values(made.system)
    assert np.allclose([upper, lower], [dense[morse.rows, columns], dense[columns, morse.rows]])
    assert 2 * len(upper) - 36 == np.count_nonzero(dense)


def test_the_frontal_method_never_holds_the_matrix(factorised, laplacian):
    made = factorised("frontal", [laplacian(40)])
    assert not made.system.arrays
    assert made.plan.sizes["front"] <= 41 + 32
