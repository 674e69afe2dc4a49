"""Tables and other cases' fields, as functions that expressions may call."""

from mefisto.interfaces.case.data import Data
from mefisto.modules.expressions.data import Function, provide


def provided(data: Data) -> list[Function]:
    """Register tables and other cases' fields as functions that expressions may call.

    They stay registered only while the caller keeps the returned list.
    """
    functions: list[Function] = []
    for datum in data.functions:
        if datum.table:
            from mefisto.modules.fem.data.tables import Table

            functions.append(Table(datum, datum.table))
        elif datum.computed:
            from mefisto.modules.fem.data.transfer import Transfer

            functions.append(Transfer(datum, datum.computed))
        provide(functions[-1])
    return functions
