"""A stage of your own in place of `solve`, with numpy and the standard library alone:

mefisto assemble CASE --method external | python in_the_pipe.py | mefisto post
"""

import io
import json
import sys
import tarfile

import numpy as np


def solve(starts, columns, values, rhs):
    count = len(starts) - 1
    matrix = np.zeros((count, count), values.dtype)  # dense, so for a few thousand equations
    matrix[np.repeat(np.arange(count), np.diff(starts)), columns] = values
    return np.linalg.solve(matrix, rhs)


with tarfile.open(fileobj=io.BytesIO(sys.stdin.buffer.read())) as stream:
    members = {member.name: stream.extractfile(member).read() for member in stream}
manifest = json.loads(members.pop("manifest.json"))

if manifest["status"] == 0:  # or else a stage before has failed, and has said why
    system = np.load(io.BytesIO(members["system.npz"]))
    x = solve(*(system[f"arrays.{name}"] for name in ("starts", "columns", "values", "rhs")))
    answer = io.BytesIO()
    np.savez(answer, x=x, header=json.dumps({"format": "mefisto", "kind": "answer", "version": 1}))
    members["answer.npz"] = answer.getvalue()

members["manifest.json"] = json.dumps(manifest | {"members": list(members)}).encode()
with tarfile.open(fileobj=sys.stdout.buffer, mode="w|") as stream:
    for name, content in members.items():
        member = tarfile.TarInfo(name)
        member.size = len(content)
        stream.addfile(member, io.BytesIO(content))
sys.exit(manifest["status"])
