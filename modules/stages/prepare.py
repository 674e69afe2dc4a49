"""The prepare stage: the symbolic factorisation, or whatever else a method plans ahead."""

from mefisto.interfaces.case.solver import Storage
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.plan import Plan
from mefisto.modules.solvers.plan import make_plan


def prepare(numbering: Numbering, storage: Storage) -> Plan:
    """Lay out a method's storage, and state its cost before any is spent."""
    return make_plan(numbering, storage)
