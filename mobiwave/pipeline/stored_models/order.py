"""Put the rows of stacks back into the order of the table that their models came from."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mobiwave.core.arrays import Bools, Ints
from mobiwave.io.tables import frames
from mobiwave.io.tables.frames import Coded, Rows


class StackRows(NamedTuple):
    """The result for a stack."""

    models: Ints
    """(fits, channels), like the first two axes of the rows."""
    rows: Rows


def in_table_order(parts: list[StackRows], is_sound: Bools) -> Iterator[Rows]:
    """Yield the rows of the sound models.

    Stacks that are in order already, as those of equal windows are, keep their shape. The values
    that their rows share are then written more quickly.
    """
    if not parts:
        return
    parts = sorted(parts, key=lambda part: int(part.models[0, 0]))
    models = np.concatenate([part.models.ravel() for part in parts])
    if (np.diff(models) > 0).all() and is_sound[models].all():
        yield from (part.rows for part in parts)
    elif is_sound[models].any():
        rows_per_model = [math.prod(part.rows.shape[2:]) for part in parts]
        n_rows = np.repeat(rows_per_model, [part.models.size for part in parts])
        model_of_row = np.repeat(models, n_rows)
        order = np.argsort(model_of_row, kind="stable")
        whole = frames.stacked(parts[0].rows.schema, [part.rows for part in parts])
        yield _taken(whole, order[is_sound[model_of_row[order]]])


def _taken(rows: Rows, chosen: Ints) -> Rows:
    columns: dict[str, Any] = {}
    for name, cell_type in rows.schema.items():
        if cell_type is str:
            names, codes = rows.text(name)
            columns[name] = Coded(names, np.take(codes, chosen))
        else:
            columns[name] = rows.numbers(name)[chosen]
    return Rows(rows.schema, chosen.shape, columns)
