"""Abaqus and Nastran: instances, sets, fields, systems of coordinates and included files."""

import random

import numpy as np
import pytest

from mefisto.interfaces.container.codec import content_key
from mefisto.interfaces.errors import BadInput
from mefisto.modules.formats.read import list_mesh_files, nastran, read_mesh

NODES = "1, 0., 0.\n2, 1., 0.\n3, 1., 1.\n4, , 1.\n"
SQUARE = f"*Node\n{NODES}*Element, type=CPE4, elset=all\n1, 1, 2, 3, 4\n"
PART = f"*Part, name=P\n{SQUARE}*Nset, nset=foot\n1, 2\n*End Part\n"


@pytest.mark.parametrize(
    "name, corners, nodes",
    [
        *((name, 3, 3) for name in ("CPS3", "CPE3H", "CAX3T", "DC2D3", "S3R", "STRI3", "AC2D3")),
        *((name, 3, 6) for name in ("CPS6M", "CPE6MH", "DCAX6", "STRI65", "M3D6", "CPEG6")),
        *((name, 4, 4) for name in ("cps4r", "CPE4I", "CGAX4", "S4R5", "DS4", "DCC2D4", "ACAX4")),
        *((name, 4, 8) for name in ("CPS8R", "CAX8RH", "DC2D8", "S8R5", "CPE8P")),
        ("S9R5", 4, 9),
    ],
)
def test_only_the_shape_of_an_abaqus_element_matters(read, name, corners, nodes):
    points = np.array([(0, 0), (2, 0), (2, 2), (0, 2)][:corners])
    points = np.vstack([points, (points + np.roll(points, -1, axis=0)) / 2, [(1, 1)]])[:nodes]
    listed = "".join(f"{n}, {x}, {y}\n" for n, (x, y) in enumerate(points, 1))
    cell = ", ".join(map(str, range(1, nodes + 1)))
    mesh = read("a.inp", f"*Node\n{listed}*Element, type={name}\n1, {cell}\n")
    assert (mesh.summary()["area"], len(mesh.bends.sides)) == (2 * corners - 4, 0)


def test_an_instance_is_translated_and_then_turned(read, places):
    mesh = read(
        "a.inp",
        f"{PART}*Assembly\n*Instance, name=A, part=P\n*End Instance\n*Instance, name=B, part=P\n"
        "3., 0., 0.\n2., 0., 0., 2., 0., 1., 90.\n*End Instance\n"
        "*Elset, elset=ALL\nb.1\n*Nset, nset=head, instance=B\n3, 4\n"
        "*Element, type=CONN2D2\n1, A.1, B.1\n*End Assembly\n",
    )
    a, b = (0.5, 0.5), (1.5, 1.5)
    assert places(mesh, mesh.cell_groups) == {"A.all": [a], "B.all": [b], "ALL": [b]}
    assert places(mesh, mesh.edge_groups) == {
        "A.foot": [(0.5, 0)],
        "B.foot": [(2, 1.5)],
        "foot": [(0.5, 0), (2, 1.5)],
        "head": [(1, 1.5)],
    }


def test_a_name_that_different_parts_use_draws_a_warning(read, warnings):
    instances = "".join(f"*Instance, name={n}, part={n}\n*End Instance\n" for n in "PQ")
    read("a.inp", PART + PART.replace("name=P", "name=Q") + instances)
    assert "several parts have sets named all, foot" in warnings[0]


def test_sets_and_surfaces_are_made_of_one_another(read, places):
    mesh = read(
        "a.inp",
        f"{SQUARE}*Node\n5, 2., 0.\n6, 0.5, 1.\n*Element, type=S3\n5, 2, 5, 3\n"
        "*Element, type=B22, elset=beam\n7, 3, 6, 4\n"
        "*Elset, elset=odd, generate\n1, 1000000000001, 4\n*Elset, elset=both\nALL, 5\n"
        "*Nset, nset=of, elset=all\n*Surface, name=free\nall,\n*Surface, name=edge\n5, E1\n"
        "*Surface, name=face\n5, SPOS\n*Surface, type=NODE, name=nodes\n1, 1.\n4, 1.\n",
    )
    cells, edges = places(mesh, mesh.cell_groups), places(mesh, mesh.edge_groups)
    assert cells["odd"] == cells["both"] == cells["all"] + cells["face"]
    assert edges == {
        "beam": [(0.5, 1)],
        "of": [(0, 0.5), (0.5, 0), (0.5, 1)],
        "free": [(0, 0.5), (0.5, 0), (0.5, 1)],
        "edge": [(1.5, 0)],
        "nodes": [(0, 0.5)],
    }


def test_abaqus_nodes_may_be_given_in_a_local_system(read):
    mesh = read(
        "a.inp",
        "*System\n5., 0., 0., 5., 1., 0.\n*Node\n1, 1., 0.\n*Node, system=C\n2, 2., 90.\n"
        "*System\n*Node\n3, 4., -1.\n*Element, type=CPS3\n1, 1, 2, 3\n",
    )
    assert mesh.vertices.tolist() == [[5, 1], [3, 0], [4, -1]]


def test_a_flat_deck_that_stops_among_its_elements_is_refused(read):
    text = SQUARE.replace("*El", "5, 2., 0.\n*El")
    with pytest.raises(BadInput, match=r"the one at \(2, 0\).* cut off.* another keyword"):
        read("a.inp", text)
    assert len(read("a.inp", text + "*Elset, elset=one\n1\n").vertices) == 4


@pytest.mark.parametrize("spare", ["0., 0.", "1.5, 0.1", "50., 50."])
def test_a_node_at_an_arcs_centre_in_the_body_or_far_off_is_no_sign_of_a_cut(read, warnings, spare):
    points = [r * np.exp(0.5j * step) for step in range(3) for r in (1, 2)]
    nodes = "".join(f"{n}, {z.real:.6f}, {z.imag:.6f}\n" for n, z in enumerate(points, 1))
    cells = "*Element, type=CPS4\n1, 1, 2, 4, 3\n2, 3, 4, 6, 5\n"
    assert len(read("a.inp", f"*Node\n{nodes}9, {spare}\n{cells}").cells) == 2
    assert not warnings


def test_abaqus_sets_may_name_those_that_come_later(read, places):
    mesh = read(
        "a.inp",
        "*Surface, name=top\nouter, S3\n*Elset, elset=outer\ninner\n*Elset, elset=inner\nall\n"
        "*Nset, nset=foot\n1\n*Nset, nset=foot\nlate\n*Nset, nset=copy\nfoot\n"
        f"*Nset, nset=late\n2\n{SQUARE}",
    )
    edges = places(mesh, mesh.edge_groups)
    assert (edges["top"], edges["foot"], edges["copy"]) == ([(0.5, 1)], [(0.5, 0)], [(0.5, 0)])
    with pytest.raises(BadInput, match='set "b" is used'):
        read("a.inp", f"{SQUARE}*Nset, nset=a\nb\n*Nset, nset=b\na\n")


def test_a_set_that_lists_an_undefined_node_spoils_those_made_of_it(read):
    sets = "*Nset, nset=a\n1, 22\n*Nset, nset=b\na, 3\n*Nset, nset=c\n1, 2\n"
    faults = {group.name: group.fault for group in read("a.inp", SQUARE + sets).edge_groups}
    assert "node 22" in faults["a"] and faults["b"] == faults["a"] and not faults["c"]


def test_a_name_chooses_among_parts_that_are_not_placed(tmp_path):
    path = tmp_path / "a.inp"
    path.write_text(PART + PART.replace("name=P", "name=Wide").replace(", 1.,", ", 3.,"))
    assert read_mesh(path, "wide").summary()["area"] == 3
    with pytest.raises(BadInput, match=r"2 meshes \(P, Wide\)"):
        read_mesh(path)


def test_included_files_are_read_and_listed(tmp_path):
    (tmp_path / "in it").mkdir()
    files = {
        "a.inp": '*INCLUDE, INPUT="in it\\mesh.inp"\n*Nset, nset=foot\n1, 2\n',
        "in it/mesh.inp": "*Node, input=nodes.txt, nset=n\n*Element, type=S4\n1, 1, 2, 3, 4\n",
        "in it/nodes.txt": NODES,
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    deck, _, nodes = paths = [tmp_path / name for name in files]
    assert list_mesh_files(deck) == paths
    assert [len(group.sides) for group in read_mesh(deck).edge_groups] == [4, 1]
    nodes.write_text(NODES + "5, x\n")
    with pytest.raises(BadInput, match=r"nodes\.txt: line 5"):
        read_mesh(deck)
    nodes.write_text("*Include, input=a.inp\n")
    with pytest.raises(BadInput, match="includes itself"):
        read_mesh(deck)
    nodes.unlink()
    assert list_mesh_files(deck) == paths[:2]
    with pytest.raises(BadInput, match=r"mesh\.inp: line 1: .*nodes\.txt.* is missing"):
        read_mesh(deck)


def card(*fields, width=8):
    return f"{fields[0]:8}" + "".join(f"{field:>{width}}" for field in fields[1:]) + "\n"


def test_nastran_fields_may_be_small_large_or_free(read, tmp_path):
    (tmp_path / "more.blk").write_text("GRID\t4\t\t0.\t.1+1\ngrid*,7,,.5,1.25\n*,0.\n")
    mesh = read(
        "a.NAS",
        card("GRID", 1)
        + card("GRID*", 2, "", "1.00000000000000", "0.00000000000000", width=16)
        + card("*", "0.", width=16)
        + card("GRID", 3, "", "1.000000", "10.000-1")
        + "INCLUDE 'more\n   .blk'\n"
        + card("CQUAD8", 1, "", 1, 2, 3, 4, "", "", "+A")
        + "$ between\n"
        + card("+A", 7),
    )
    assert mesh.vertices.tolist() == [[0, 0], [1, 0], [1, 1], [0, 1]]
    assert mesh.bends.polynomials.tolist() == [[[1, 1], [0.5, 1.25], [0, 1]]]
    assert [group.number for group in mesh.cell_groups] == [1]
    assert list_mesh_files(tmp_path / "a.NAS")[1:] == [tmp_path / "more.blk"]


def test_a_nastran_card_parted_from_its_second_line_is_refused(read):
    with pytest.raises(BadInput, match="line 1: CQUAD8: the line that continues it"):
        read("a.bdf", card("CQUAD8", 1, 1, 1, 2, 3, 4, 5, 6, "+A") + card("+B", 7, 8))


GRIDS = "GRID,1,,0.,0.\nGRID,2,,1.,0.\nGRID,3,,1.,1.\nGRID,4,,0.,1.\n"


def test_a_nastran_continuation_may_stand_anywhere(read):
    first, second = card("CQUAD8", 1, 1, 1, 2, 3, 4, "", "", "+A"), card("+A", 7)
    grids = GRIDS + "GRID,7,,.5,1.25\n"
    for deck in first + grids + second, second + grids + first, grids + second + first:
        assert read("a.bdf", deck).bends.polynomials.tolist() == [[[1, 1], [0.5, 1.25], [0, 1]]]


def test_bars_with_no_property_take_that_of_baror(read, places):
    bars = "CBAR,5,,1,2\nCBAR,6,8,2,3\nCBEAM,7,,3,4\nBAROR,,21\n"
    mesh = read("a.bdf", f"{bars}CQUAD4,1,1,1,2,3,4\nFORCE,1,3,,1.\n=,=,*1,==\n=2\n{GRIDS}")
    assert places(mesh, mesh.edge_groups) == {21: [(0.5, 0)], 8: [(1, 0.5)], 7: [(0.5, 1)]}


def test_ctriax6_lists_its_nodes_round_the_cell_in_the_x_z_plane(read):
    points = [(0, 0), (0.5, 0), (1, 0), (0.6, 0.6), (0, 1), (0, 0.5)]
    grids = "".join(f"GRID,{n},,{r:.1f},0.,{z:.1f}\n" for n, (r, z) in enumerate(points, 1))
    mesh = read("a.bdf", f"{grids}CTRIAX6,1,3,1,2,3,4,5,6\n")
    assert mesh.bends.polynomials.tolist() == [[[1, 0], [0.6, 0.6], [0, 1]]]


def test_nastran_systems_may_be_given_in_one_another(read):
    deck = (
        "CORD2R,1,,10.,0.,0.,10.,0.,1.\n,10.,1.,0.\n"  # at (10, 0), a quarter turn on
        "CORD2C,2,1,1.,0.,0.,1.,0.,1.,+C\n+C,2.,0.,0.\n"  # at (10, 1), likewise
        "GRID,11,0,0.,0.,0.\nGRID,12,0,0.,0.,5.\nGRID,13,0,-1.,0.,0.\nCORD1S,3,11,12,13\n"
        "GRDSET,,2\nGRID,1,1,2.,1.\nGRID,2,,3.,90.\nGRID,3,3,2.,90.,90.\nCTRIA3,1,1,1,2,3\nENDDATA"
    )
    assert read("a.dat", deck).vertices == pytest.approx(np.array([[9, 2], [7, 1], [0, -2]]))
    with pytest.raises(BadInput, match="depends on itself"):
        read("a.dat", deck.replace("CORD2R,1,,", "CORD2R,1,2,"))


def strip_deck(layout, squares):
    """Quads and pairs of triangles in turn, along x in steps of 0.25, the quads of property 2."""

    def card(name, *fields):
        fields = [str(each) for each in fields]
        if layout == "free":
            return ",".join([name, *fields])
        if layout == "small":
            return "".join(each.ljust(8) for each in [name, *fields]).rstrip()
        first, second = ("".join(f.rjust(16) for f in part) for part in (fields[:4], fields[4:]))
        return f"{name + '*':8}{first:64}*N{fields[0]}\n{'*N' + fields[0]:8}{second}"

    cards = []
    for i in range(squares + 1):
        cards += [card("GRID", 2 * i + 1 + y, "", f"{2.5 * i}-1", f"{y}.", "") for y in (0, 1)]
    for i, a in enumerate(range(1, 2 * squares, 2)):
        if i % 2:
            cards.append(card("CQUAD4", a, 2, a, a + 2, a + 3, a + 1))
        else:
            cards += [
                card("CTRIA3", a, 1, a, a + 2, a + 3),
                card("CTRIA3", a + 1, 1, a, a + 3, a + 1),
            ]
    return "BEGIN BULK\n" + "\n".join(cards) + "\nENDDATA\n"


@pytest.mark.parametrize("layout", ["free", "small", "large"])
def test_nastran_read_by_columns_is_as_read_card_by_card(read, monkeypatch, layout):
    def outcome(text):
        try:
            mesh = read("strip.bdf", text)
        except BadInput as fault:
            return str(fault)
        return content_key(mesh)

    text, choose = strip_deck(layout, 4), random.Random(1975)
    mesh = read("strip.bdf", text)
    assert mesh.vertices.max(axis=0).tolist() == [1, 1]
    assert (mesh.cells[:, 3] >= 0).tolist() == [False, False, True] * 2
    tables = nastran.tables_in(text.split("\n"), ["GRID", *nastran.KINDS])
    assert sum(len(nastran._columns(table, {})[0]) for table in tables) == 16
    texts = [text]
    for _ in range(150):
        at = choose.randrange(len(text))
        texts.append(text[:at] + choose.choice(" 1.,+-*$\n\tDé") + text[at + choose.randrange(2) :])
    by_columns = list(map(outcome, texts))
    monkeypatch.setattr(nastran, "tables_in", lambda lines, names: ())
    assert by_columns == list(map(outcome, texts))
