"""The `segments` table of `fit-fmm` and `fit-afd`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mobiwave.io.tables import schema
from mobiwave.io.tables.frames import Rows
from mobiwave.pipeline.tables.ecg import flag_column


class SegmentRow(NamedTuple):
    """A row of `segments`, without its keys."""

    start_s: float
    duration_s: float
    n_samples: int
    components: int
    r2: float
    flags: int


def segment_rows(record: str, rows: Sequence[SegmentRow]) -> Rows:
    """The `segments` table of one chunk of a record."""
    columns: dict[str, Any] = {"record": record, "segment": np.arange(len(rows))}
    for name in SegmentRow._fields:
        columns[name] = np.array([getattr(row, name) for row in rows])
    columns["flags"] = flag_column(columns["flags"].astype(np.int64))
    return Rows(schema.SEGMENTS, (len(rows),), columns)
