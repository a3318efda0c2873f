"""How the true value of a column is stated.

A function marked `@truth(table, analysis)` returns the true values of some of that table's columns,
by name. `test_columns.py` compares them with the tables that `analysis()` returns, and fails if a
column of `ecg-waves` has no such value. So a new column needs one more entry in such a function.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tests.helpers import turn


class Near(NamedTuple):
    """Numbers, which broadcast to the table's rows. NaN stands for an empty cell.

    An infinite tolerance leaves a row unchecked. A truth that is no `Near` has to be met exactly.
    """

    values: object
    within: object
    is_angle: bool = False

    def check(self, column, table):
        found = column.to_numpy().astype(float)
        true, within = (np.broadcast_to(each, found.shape) for each in self[:2])
        errors = turn(found, true) if self.is_angle else np.abs(found - true)
        right = (errors <= within) | (np.isnan(found) & np.isnan(true)) | np.isinf(within)
        rows = np.flatnonzero(~right)[:5]
        assert right.all(), f"rows {rows} of {column.name} are {found[rows]}, not {true[rows]}"


class Holds(NamedTuple):
    """A statement about a whole column, as a function of its values and of the table."""

    statement: Callable

    def check(self, column, table):
        self.statement(column.to_numpy(), table)


class Truth(NamedTuple):
    table: str
    analysis: Callable
    column: str
    value: object


TRUTHS = []


def truth(table, analysis):
    """Register the values that the decorated function returns."""

    def register(function):
        TRUTHS.extend(Truth(table, analysis, *each) for each in function().items())
        return function

    return register
