import json
import os
from pathlib import Path

import numpy as np
import pytest

import mefisto


def ran(result):
    return {stage["name"] for stage in result.results["stages"] if not stage["reused"]} - {"case"}


def test_a_second_run_reuses_everything_and_force_nothing(wall):
    first = mefisto.run(wall)
    assert ran(mefisto.run(wall)) == set()
    assert ran(mefisto.run(wall, force=True)) == ran(first) > {"mesh", "assemble", "post"}
    assert json.loads(Path("wall.out/results.json").read_text())["outputs"] == first.outputs


def test_a_changed_load_reruns_only_what_follows_from_it(wall):
    mefisto.run(wall)
    result = mefisto.run(wall, {"power": 1600})
    assert ran(result) == {"loads", "factorise", "solve", "post"}
    assert result.outputs["middle"] == pytest.approx(25)


def test_a_result_stays_right_after_another_run_takes_its_folder(wall):
    mefisto.run(wall)
    reused = mefisto.run(wall)
    mefisto.run(wall, {"power": 0, "mesh.divisions": [2, 2]})
    assert reused.evaluate("T", [0.25, 0.1]) == pytest.approx(12.5)


def test_a_mesh_edited_with_its_size_and_time_kept_is_noticed(wall, edit):
    text = "MeshVersionFormatted 2\nDimension 2\nVertices\n4\n0 0 0\n0.5 0 0\n0.5 1 0\n0 1 0\n"
    Path("a.mesh").write_text(text + "Edges\n2\n4 1 1\n2 3 2\nQuadrilaterals\n1\n1 2 3 4 0\nEnd\n")
    edit(wall, "rectangle = [0, 0, 0.5, 1]\ndivisions = [4, 4]", 'file = "a.mesh"')
    edit(wall, '["left", "right"]', "[1, 2]")
    assert mefisto.run(wall).outputs["middle"] == pytest.approx(12.5)
    before = os.stat("a.mesh")
    edit("a.mesh", "0.5", "1.0")
    os.utime("a.mesh", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert mefisto.run(wall).outputs["middle"] == pytest.approx(37.5)


def test_each_stored_file_is_made_again_if_it_is_damaged(wall):
    mefisto.run(wall)
    for power, path in enumerate(sorted(Path("wall.out").glob("*.npz")), 1):
        content = bytearray(path.read_bytes())
        content[200] ^= 0xFF
        path.write_bytes(content)
        assert mefisto.run(wall, {"power": power}).outputs["middle"] == pytest.approx(power / 64)


def test_a_failed_run_leaves_no_results(wall, edit):
    mefisto.run(wall)
    edit(wall, "k = 2", "k = -2")
    with pytest.raises(mefisto.MefistoError, match=r"wall\.toml: .*k = -2") as fault:
        mefisto.run(wall)
    assert fault.value.status == 2 and not Path("wall.out/results.json").exists()


def test_a_reused_stage_repeats_its_warning(locking, tmp_path):
    for is_reused in False, True:
        with pytest.warns(UserWarning, match="locks"):
            stages = mefisto.run(locking, out=tmp_path).results["stages"]
        assert {stage["name"]: stage["reused"] for stage in stages}["matrices"] == is_reused


def test_the_same_inputs_give_the_same_bytes_in_any_process(wall, shell):
    for seed in 1, 2:
        shell(f"PYTHONHASHSEED={seed} mefisto run wall.toml --out {seed}")
    one, two = ({p.name: p.read_bytes() for p in Path(seed).glob("*.npz")} for seed in "12")
    assert len(one) > 10 and one == two


def test_a_dict_may_hold_tuples_and_arrays_and_writes_nothing(wall, solve):
    result = solve(wall.read_text(), mesh__divisions=(2, np.int64(3)), power=np.float32(64))
    assert result.outputs["middle"] == pytest.approx(1)
    assert [path.name for path in Path().iterdir()] == ["wall.toml"]


def test_two_runs_into_one_folder_each_get_their_own_answer(wall, shell):
    runs = (
        f"mefisto run wall.toml --json --set power={power} > {power}.json" for power in (64, 128)
    )
    shell(" & ".join(runs) + "; wait $!")
    answers = [json.loads(Path(f"{p}.json").read_text())["outputs"]["middle"] for p in (64, 128)]
    assert answers == pytest.approx([1, 2])


def test_a_full_disk_is_status_3_and_spoils_nothing(wall, shell):
    assert (
        "cannot be written"
        in shell("ulimit -f 50; mefisto run wall.toml --set mesh.subdivide=20", 3).stderr
    )
    assert not list(Path("wall.out").glob(".*")) and not Path("wall.out/results.json").exists()
