"""Lay out a method's storage, and state its cost before any is spent."""

from mefisto.interfaces.case.solver import Storage
from mefisto.interfaces.numbering import Numbering
from mefisto.interfaces.plan import Plan
from mefisto.modules.solvers.plan import plan_of


def prepare(numbering: Numbering, storage: Storage) -> Plan:
    return plan_of(numbering, storage)
