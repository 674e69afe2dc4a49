import dataclasses
import io
import json
import os
import pickle
import random
import zipfile

import numpy as np
import pytest

from mefisto import interfaces
from mefisto.interfaces.container import npz
from mefisto.interfaces.container.record import Origin
from mefisto.interfaces.errors import BadInput
from mefisto.interfaces.mesh import CellGroup, Curve, CurvedSides, EdgeGroup, Mesh

MESH = Mesh(
    [[0, 0], [1, 0], [0, 1], [-1, 0], [-1, 1]],
    [[0, 1, 2, -1], [3, 0, 2, 4]],
    (CellGroup("béton", 7, [1]),),
    (EdgeGroup("rim", None, [[1, 2]]),),
    CurvedSides([[1, 2]], [0], [[0, np.pi / 2]], (Curve("cos(s)", "sin(s)"),)),
    origin=Origin(key="as-made", recipe="recipe"),
)


def content(value=MESH):
    file = io.BytesIO()
    npz.dump(value, file)
    return file.getvalue()


def resaved(header={}, **arrays):  # noqa: B006
    members = dict(np.load(io.BytesIO(content())))
    members["header"] = json.dumps(json.loads(str(members["header"])) | header)
    file = io.BytesIO()
    np.savez(file, **members | arrays)
    return file.getvalue()


def test_a_value_comes_back_whole_and_gives_the_same_bytes():
    back = npz.load(content(), "a.npz")
    assert back.cell_groups[0].name == "béton" and back.bends.curves == MESH.bends.curves
    assert back.cells.dtype == np.int32 and (back.vertices == MESH.vertices).all()
    assert back.origin.key == "as-made"
    assert content(back) == content()


def test_numpy_alone_reads_the_arrays_and_the_header():
    with np.load(io.BytesIO(content()), allow_pickle=False) as file:
        assert json.loads(str(file["header"]))["kind"] == "mesh"
        assert file["cell_groups.0.cells"].tolist() == [1]


def test_an_edit_gives_a_new_key_and_a_copy_does_not(tmp_path):
    read = npz.load(content(), "a.npz")
    interfaces.write(read, tmp_path / "copy.npz")
    interfaces.write(dataclasses.replace(read, vertices=2 * read.vertices), tmp_path / "edit.npz")
    assert interfaces.read(tmp_path / "copy.npz").origin.key == "as-made"
    edited = interfaces.read(tmp_path / "edit.npz").origin.key
    assert edited != "as-made"
    assert npz.load(resaved(vertices=2 * MESH.vertices), "a.npz").origin.key == edited


@pytest.mark.parametrize(
    "file, says",
    [
        (b"", "not a MEFISTO"),
        (b"some prose", "not a MEFISTO"),
        (content()[:900], "cut off"),
        (resaved({"format": "other"}), "not a MEFISTO"),
        (resaved({"version": 99}), "newer"),
        (resaved({"kind": "hologram"}), "newer"),
        (resaved(cells=np.array([[0, 1, 9, -1]])), "out of range"),
        (resaved(vertices=np.zeros((5, 3))), "shape"),
        (resaved(cells=MESH.cells + 0.5), "type"),
        (resaved(vertices=MESH.vertices * np.nan), "finite"),
    ],
    ids=range(10),
)
def test_a_bad_file_is_refused_in_one_sentence(file, says):
    with pytest.raises(BadInput, match=rf"^a\.npz [^\n]*{says}"):
        npz.load(file, "a.npz")


def test_a_pickle_is_never_loaded(tmp_path):
    class Marking:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "mark"),)

    with pytest.raises(BadInput):
        npz.load(resaved(vertices=np.array([Marking()], object)), "a.npz")
    assert not (tmp_path / "mark").exists()
    pickle.loads(pickle.dumps(Marking()))
    assert (tmp_path / "mark").exists()


def test_a_size_that_the_file_cannot_hold_is_not_allocated():
    forged, file = io.BytesIO(), io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**12, 2)}
    np.lib.format.write_array_header_1_0(forged, claim)
    with zipfile.ZipFile(io.BytesIO(content())) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            new.writestr(name, forged.getvalue() if name == "vertices.npy" else old.read(name))
    with pytest.raises(BadInput, match="damaged"):
        npz.load(file.getvalue(), "a.npz")


def test_a_damaged_byte_is_refused_or_changes_nothing(fuzz):
    whole, choose, refused = content(), random.Random(1975), 0
    for _ in range(400 * fuzz):
        damaged = bytearray(whole)
        damaged[choose.randrange(len(whole))] ^= 1 << choose.randrange(8)
        try:
            back = npz.load(bytes(damaged), "a.npz")
        except BadInput:
            refused += 1
        else:
            assert (back.vertices == MESH.vertices).all() and (back.cells == MESH.cells).all()
    assert refused > 200


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "a.npz"
    path.write_bytes(b"old")
    with pytest.raises(TypeError):
        interfaces.write(dataclasses.replace(MESH, origin=Origin(case=object())), path)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]


def test_pieces_are_the_file_and_a_file_in_memory_lends_its_arrays():
    large = dataclasses.replace(MESH, vertices=np.random.default_rng(0).random((70_001, 2)))
    whole = content(large)
    assert b"".join(npz.dump_to_buffers(large)) == whole
    for shift, is_lent in (0, True), (1, False):
        room = np.empty(len(whole) + 1, np.uint8)[shift:][: len(whole)]
        room[:] = np.frombuffer(whole, np.uint8)
        back = npz.load(room.data, "a.npz")
        assert (back.vertices == large.vertices).all() and back.vertices.flags.aligned
        assert np.shares_memory(back.vertices, room) == is_lent
        room[len(room) // 2] ^= 1
        with pytest.raises(BadInput, match="damaged"):
            npz.load(room.data, "a.npz")
