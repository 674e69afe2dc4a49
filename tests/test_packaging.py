"""An installed copy runs outside the checkout."""

import json
import shlex
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
INSTALL = "python -m pip install --quiet --no-deps --no-build-isolation --no-index --target site"


def installed(shell, command):
    return shell(f"PYTHONPATH=$PWD/site {command}").stdout


def test_a_wheel_runs_its_examples(shell):
    shell(f"python -m pip wheel -q --no-deps --no-build-isolation {shlex.quote(str(ROOT))}")
    shell(f"{INSTALL} *.whl")
    where = installed(shell, "python -c 'import mefisto.modules as m; print(m.__file__)'")
    assert Path(where.strip()).is_relative_to(Path.cwd())
    assert Path("site/mefisto/py.typed").exists()
    Path("beam.toml").write_text(installed(shell, "site/bin/mefisto example cantilever"))
    result = json.loads(installed(shell, "site/bin/mefisto run beam.toml --json"))
    assert result["outputs"]["support"] == pytest.approx(5000)


def test_an_install_from_git_holds_every_committed_source_and_data_file(shell):
    folders = ["interfaces", "modules", "pipelines", "data"]
    listing = ["git", "ls-tree", "-r", "--name-only", "HEAD", *folders]
    committed = subprocess.run(listing, cwd=ROOT, capture_output=True, text=True).stdout.split()
    if not committed:
        pytest.skip("this is not a git checkout")
    shell(f"git clone -q {shlex.quote(str(ROOT))} clone && {INSTALL} git+file://$PWD/clone")
    assert [name for name in committed if not Path("site/mefisto", name).is_file()] == []
    assert json.loads(installed(shell, "site/bin/mefisto polbas argyris --json"))["dimension"] == 21
