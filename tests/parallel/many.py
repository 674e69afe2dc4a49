"""`mpiexec -n N python many.py METHOD CASE...`: each case's results or fault, as one JSON object.

It spares the tests a start of MPI for every case. `held` has the rows of elemental matrices that
each rank has made, where they have shared those.
"""

import json
import sys
from pathlib import Path

from mefisto.interfaces.errors import MefistoError
from mefisto.pipelines.cli.mpi import exit_process, run_under_mpi


def rows_of(stiffness):
    return sum(map(len, stiffness))


def outcome(method, case):
    from mefisto.pipelines.engine.runner import Observer
    from mefisto.pipelines.workflows.run import RunRequest, run_case

    told = []
    request = RunRequest({"solver.method": method}, None, Path(f"{case.stem}.out"), force=True)
    try:
        runner, results = run_case(case, request, Observer(told.append))
    except MefistoError as fault:
        return {"status": fault.status, "message": str(fault)}
    team = getattr(runner.value("matrices").stiffness[0], "team", None)
    return results | {"warnings": told, "held": team and team.call_all(rows_of)}


def command():
    print(json.dumps({Path(each).stem: outcome(sys.argv[1], Path(each)) for each in sys.argv[2:]}))
    return 0


exit_process(run_under_mpi(command, lambda fault: print(repr(fault), file=sys.stderr) or 3))
