"""The profile and frontal methods against LAPACK's banded Cholesky, and with their factor on disk.

    python benchmarks/methods.py

All three factorise heat on a square grid of 100,000 unknowns, under the same ordering. LAPACK is
handed its band already filled, and gets its best time on one thread or on all; ours start from what
`assemble` leaves, and find their own memory. The status is 1 if a target is missed.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpbtrf
from threadpoolctl import threadpool_limits

from mefisto import interfaces
from mefisto.modules.linalg.blocks import assemble_csr
from mefisto.modules.stages.factorise import factorise

CASE = """
mesh = { rectangle = [0, 0, 1, 1], divisions = [318, 318] }
model = { physics = "heat", element = "P1" }
material = [{ k = 1 }]
fix = [{ on = "boundary", T = 0 }]
load = [{ source = 1 }]
output = [{ name = "middle", value = "T", at = [0.5, 0.5], expect = 0.07367135, tolerance = 1e-4 }]
"""
MOST = {"profile": 1, "frontal": 2}  # times LAPACK's seconds
MEMORY = 30e6  # under a fifth of the factor
REPEATS = 7
# From a small process, since a child begins with the peak of its parent.
MEASURE = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)"
)


def run(case: Path, method: str, *options: str) -> tuple[dict[str, Any], float]:
    """The results, and the peak memory in bytes. A wrong answer fails the run."""
    mefisto = str(Path(sys.executable).with_name("mefisto"))
    words = [mefisto, "run", str(case), "--json", "--force", "--method", method, *options]
    done = subprocess.run([sys.executable, "-c", MEASURE, *words], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    unit = 1 if sys.platform == "darwin" else 1024
    return json.loads(done.stdout), unit * int(done.stderr.split()[-1])


def products(case: Path, *kinds: str) -> list[Any]:
    return [interfaces.read(case.with_suffix(".out") / f"{kind}.npz") for kind in kinds]


def seconds(function: Callable[..., Any], *arguments: Any) -> float:
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def lower_band(system: Any) -> Any:
    matrix = assemble_csr(system.blocks, True, system.equations).tocoo()
    below = matrix.row - matrix.col
    band = np.zeros((below.max() + 1, system.equations), order="F")
    band[below[below >= 0], matrix.col[below >= 0]] = matrix.data[below >= 0]
    return band


def cholesky(band: Any) -> None:
    if dpbtrf(band, lower=1, overwrite_ab=1)[1]:
        sys.exit("LAPACK could not factorise the band.")


def speeds(case: Path) -> list[str]:
    inputs = {}
    for method in MOST:
        run(case, method)
        inputs[method] = products(case, "numbering", "plan", "system")
    band = lower_band(inputs["profile"][-1])
    times: dict[str, list[float]] = {name: [] for name in ("LAPACK", *MOST)}
    for _ in range(REPEATS):
        for threads in None, 1:
            with threadpool_limits(threads):
                times["LAPACK"].append(seconds(cholesky, band.copy("F")))
        time.sleep(0.2)  # until BLAS's idle threads stop spinning
        for method in MOST:
            times[method].append(seconds(factorise, *inputs[method]))
    print(f"{band.shape[1]:,} unknowns, bandwidth {len(band) - 1}")
    ratios = {name: min(each) / min(times["LAPACK"]) for name, each in times.items()}
    for name, ratio in ratios.items():
        print(f"  {name:8} {min(times[name]):6.3f} s  {ratio:5.2f} of LAPACK's time")
    return [f"{name} is too slow" for name, most in MOST.items() if ratios[name] > most]


def peaks(case: Path) -> list[str]:
    """A run with no factor at all, by pcg, shows what the rest of the program takes."""
    run(case, "pcg")  # so that compiling is not measured
    lean, missed = run(case, "pcg")[1], []
    print(f"peak memory; with pcg, which has no factor, {lean / 1e6:.0f} MB")
    for method in MOST:
        whole = run(case, method)[1]
        limit = ("--set", f"solver.memory={MEMORY / 1e6:g}MB")
        peak, kept = run(case, method, *limit)[1], run(case, method, *limit, "--keep-factor")[1]
        (plan,) = products(case, "plan")
        print(
            f"  {method:8} {whole / 1e6:.0f} MB in memory; {peak / 1e6:.0f} MB with "
            f"{MEMORY / 1e6:g} MB for its factor of {plan.disk / 1e6:.0f} MB; "
            f"{kept / 1e6:.0f} MB if that is also stored"
        )
        if plan.disk < 5 * MEMORY or max(peak, kept) > lean + MEMORY:
            missed.append(f"{method} takes too much memory")
    return missed


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder, "square.toml")
        case.write_text(CASE)
        missed = speeds(case) + peaks(case)
    for target in missed:
        print(f"MISSED: {target}")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
