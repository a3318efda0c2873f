"""`--poles`: the one set of poles that a table holds."""

from collections.abc import Iterator
from typing import IO

import numpy as np

from mobiwave.core import mobius
from mobiwave.core.limits import MAX_COMPONENTS
from mobiwave.core.models import check_distinct, check_inside
from mobiwave.errors import InputError, SettingsError
from mobiwave.io.tables.parameter_files import parameter_files
from mobiwave.io.tables.parameters import Parameters
from mobiwave.pipeline.stored_models import checks
from mobiwave.pipeline.stored_models.rows import ModelRows


def read_poles(path: str, stdin: IO[bytes], distinct: bool) -> tuple[complex, ...]:
    """Return the poles that all the models of a table share. With `distinct`, none may repeat."""
    try:
        file = next(parameter_files([path], stdin))
        sets = {poles for batch in file.batches for poles in _sets_of_poles(batch) if poles}
        if len(sets) != 1:
            raise InputError(f"it holds {len(sets)} sets of poles, and one is needed")
        poles = sets.pop()
        if len(poles) > MAX_COMPONENTS:
            raise InputError(f"{len(poles)} poles are over the limit of {MAX_COMPONENTS}")
        check_inside(np.array(poles))
        if distinct:
            check_distinct(np.array(poles))
    except InputError as error:
        raise SettingsError(f"--poles {path}: {error}") from None
    return poles


def _sets_of_poles(table: Parameters) -> Iterator[tuple[complex, ...]]:
    columns = set(table.rows.columns)
    with np.errstate(all="ignore"):  # whatever would overflow is refused
        if columns >= {"a_re", "a_im"}:
            needed = ("a_re", "a_im", "k") if "k" in columns else ("a_re", "a_im")
            rows = ModelRows(table, needed, order_by="k")
            is_constant = checks.constant_terms(rows)
            poles = checks.afd_poles(rows, is_constant)
        elif columns >= {"alpha", "omega"}:
            rows = ModelRows(table, ("alpha", "omega"))
            is_constant = np.zeros(len(rows.model), bool)
            poles = mobius.to_poles(*checks.fmm_shapes(rows))
        else:
            raise InputError("it needs the columns a_re,a_im, or a, or alpha,omega")
    if rows.faults:
        raise InputError(rows.faults[min(rows.faults)])
    for first, last in zip(rows.first + is_constant[rows.first], rows.last, strict=True):
        yield tuple(poles[first : last + 1].tolist())
