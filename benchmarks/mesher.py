"""The mesher against Gmsh's frontal one, on a plate with holes: speed, angles and linearity.

    python benchmarks/mesher.py --peers PYTHON

PYTHON is an interpreter that has gmsh. Both meshers run on one thread, and neither is charged for
starting up. The status is 1 if a target is missed.
"""

import argparse
import json
import math
import subprocess
import sys
import time
from typing import Any

import numpy as np

WIDTH, HEIGHT = 4.0, 2.0
HOLES = [(0.5 + i, 0.5 + j, 0.1 + 0.05 * ((i + 2 * j) % 4)) for i in range(4) for j in range(2)]
LEAST_SPEEDUP = 5
MAX_ANGLE_LOST = 2  # degrees
MAX_SLOWDOWN = 1.5  # of the time for each cell, from a sixteenth of the cells to all of them


def size_for(cells: float) -> float:
    area = WIDTH * HEIGHT - sum(math.pi * radius**2 for _, _, radius in HOLES)
    return math.sqrt(area / cells / (math.sqrt(3) / 4))


def figures(seconds: float, vertices: Any, triangles: Any) -> dict[str, float]:
    corners = (vertices[:, 0] + 1j * vertices[:, 1])[triangles]
    turns = (np.roll(corners, 1, axis=1) - corners) / (np.roll(corners, -1, axis=1) - corners)
    least = abs(np.angle(turns, deg=True)).min(axis=1)
    return {"cells": len(least), "seconds": seconds, "mean": least.mean(), "least": least.min()}


def ours(cells: float) -> dict[str, float]:
    from mefisto.interfaces.case.drawing import Arc, Polyline, Stroke
    from mefisto.interfaces.case.sections import Geometry
    from mefisto.modules.meshing.generator import generate_mesh

    outline = Polyline(((0, 0), (WIDTH, 0), (WIDTH, HEIGHT), (0, HEIGHT)), (0,) * 4, closed=True)
    holes = (Stroke(arc=Arc((x, y), radius, (0, 360))) for x, y, radius in HOLES)
    geometry = Geometry(size=repr(size_for(cells)), strokes=(Stroke(polyline=outline), *holes))
    times = []
    for _ in range(3):
        start = time.process_time()
        mesh = generate_mesh(geometry)
        times.append(time.process_time() - start)
    return figures(sorted(times)[1], mesh.vertices, mesh.cells[:, :3])


def theirs(cells: float) -> dict[str, float]:
    import gmsh

    gmsh.initialize()
    options = {"General.Terminal": 0, "General.NumThreads": 1, "Mesh.Algorithm": 6}
    options |= dict.fromkeys(("Mesh.MeshSizeMin", "Mesh.MeshSizeMax"), size_for(cells))
    for name, value in options.items():
        gmsh.option.setNumber(name, value)
    shapes = gmsh.model.occ
    holes = [(2, shapes.addDisk(x, y, 0, radius, radius)) for x, y, radius in HOLES]
    shapes.cut([(2, shapes.addRectangle(0, 0, 0, WIDTH, HEIGHT))], holes)
    shapes.synchronize()
    start = time.process_time()
    gmsh.model.mesh.generate(2)
    seconds = time.process_time() - start
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    vertices = np.empty((int(tags.max()) + 1, 3))
    vertices[tags] = coordinates.reshape(-1, 3)
    return figures(seconds, vertices, gmsh.model.mesh.getElementsByType(2)[1].reshape(-1, 3))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--peers", default=sys.executable, metavar="PYTHON", help="it has gmsh")
    parser.add_argument("--cells", type=float, default=1e6, help="about how many triangles")
    parser.add_argument("--as-peer", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.as_peer:
        print(json.dumps(theirs(arguments.cells)))
        return 0

    command = [arguments.peers, __file__, "--as-peer", "--cells", str(arguments.cells)]
    peer = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    small, middle, full = (ours(arguments.cells / part) for part in (16, 4, 1))
    print("mesher     triangles  seconds  µs a cell  mean least angle  least angle")
    for name, row in ("mefisto", small), ("mefisto", middle), ("mefisto", full), ("gmsh", peer):
        row["pace"] = 1e6 * row["seconds"] / row["cells"]
        print(
            f"{name:8}{row['cells']:12,}{row['seconds']:9.2f}{row['pace']:11.2f}"
            f"{row['mean']:18.1f}{row['least']:13.1f}"
        )
    speedup, lost = peer["seconds"] / full["seconds"], peer["mean"] - full["mean"]
    slowdown = full["pace"] / small["pace"]
    verdicts = {
        f"{speedup:.1f} times as fast as Gmsh (at least {LEAST_SPEEDUP})": speedup >= LEAST_SPEEDUP,
        f"mean least angle {-lost:+.2f}° from Gmsh's (at least -{MAX_ANGLE_LOST}°)": (
            lost <= MAX_ANGLE_LOST
        ),
        f"time for each cell × {slowdown:.2f} at 16 times the cells (at most {MAX_SLOWDOWN})": (
            slowdown <= MAX_SLOWDOWN
        ),
    }
    for claim, met in verdicts.items():
        print("met   " if met else "MISSED", claim)
    return int(not all(verdicts.values()))


if __name__ == "__main__":
    sys.exit(main())
