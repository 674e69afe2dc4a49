import os
import subprocess
import sys
import tomllib
import warnings
from pathlib import Path

import pytest

import mefisto
from mefisto.modules.runtime.jit import COMPILING
from mefisto.modules.stages.case.schema.case_file import CaseFile


@pytest.fixture
def solve():
    """Solve a case, given as TOML text, in memory.

    `mesh__size=1` sets `mesh.size`, and `load=[...]` replaces those tables.
    """

    def solved(text, **settings):
        with warnings.catch_warnings(record=True) as told:
            warnings.simplefilter("always")
            document = tomllib.loads(text)
            tables = settings.keys() & CaseFile.model_fields.keys()
            document |= {key: settings.pop(key) for key in tables}
            dotted = {key.replace("__", "."): value for key, value in settings.items()}
            result = mefisto.run(document, dotted)
        result.warnings = [str(each.message) for each in told]
        assert all(each.category is UserWarning for each in told), result.warnings
        return result

    return solved


@pytest.fixture
def shell(tmp_path, monkeypatch):
    """Run a shell command in an empty folder, and require its exit status."""
    monkeypatch.chdir(tmp_path)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("MAKE", "MFLAGS"))}

    def run(command, status=0):
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", command],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            env=environment | {"PATH": path},
            timeout=300,
        )
        done.stderr = done.stderr.replace(f"{COMPILING}\n", "")  # whichever test comes first
        assert done.returncode == status, f"{command}: {done.stderr}"
        assert "Traceback" not in done.stderr and "internal fault" not in done.stderr, done.stderr
        return done

    return run


@pytest.fixture
def fuzz():
    """How many times the usual number of damaged inputs to try."""
    return int(os.environ.get("MEFISTO_FUZZ", 1))
