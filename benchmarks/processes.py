"""Measure a whole process."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

MEFISTO = str(Path(sys.executable).with_name("mefisto"))


class Measure(NamedTuple):
    seconds: float
    gigabytes: float  # at the peak
    printed: bytes

    @property
    def json(self) -> Any:
        return json.loads(self.printed)


def measured(command: list[str]) -> Measure:
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start
    if status:
        sys.exit(f"{command[0]} failed")
    unit = 1 if sys.platform == "darwin" else 1024
    return Measure(seconds, usage.ru_maxrss * unit / 1e9, printed)
