"""Encode the rows of one record, where the kernels are loaded anyway.

Polars suits the long blocks of `convert`, which needs no kernel. But on the few hundred rows of a
10 s ECG it takes twice as long as this.
"""

import itertools

import msgspec
import numpy as np

from mobiwave.core.arrays import Ints
from mobiwave.core.kernels.lines import BYTES_AT_ONCE, join_lines, joined_size
from mobiwave.io.tables import frames
from mobiwave.io.tables.frames import Rows
from mobiwave.io.tables.lines import Fragments
from mobiwave.io.tables.schema import Format

_MISSING, _INFINITY, _MINUS_INFINITY = -3, -2, -1
"""The words for what has no digits, which follow the other texts."""


def encode(rows: Rows, form: Format) -> bytes:
    """The rows as one chunk for a `Sink`."""
    return frames.encode(rows, form, join=_joined)


def _joined(lines: Fragments) -> bytes:
    text, starts, stops = _spelled(lines)
    cells = np.empty((len(lines.cells), *lines.shape), np.int64)
    for index, column in enumerate(lines.cells):
        cells[index] = column
    cells = cells.reshape(len(cells), -1)
    between = np.array(lines.between)
    size = joined_size(starts, stops, cells, between)
    out = np.empty(size + BYTES_AT_ONCE, np.uint8)
    text += bytes(BYTES_AT_ONCE)
    join_lines(np.frombuffer(text, np.uint8), starts, stops, cells, between, out)
    return out[:size].tobytes()


def _spelled(lines: Fragments) -> tuple[bytearray, Ints, Ints]:
    """A text that holds all the fragments, and where each starts and stops in it."""
    texts = [each.encode() for each in [*lines.texts, lines.style.missing, "inf", "-inf"]]
    bounds = np.array([0, *itertools.accumulate(map(len, texts))])
    # The two zeros give every number a comma on either side.
    whole = np.where(np.isfinite(lines.whole), lines.whole, 0).astype(np.int64)
    digits = msgspec.json.encode([0, *whole.tolist(), *lines.real.tolist(), 0])
    commas = bounds[-1] + np.flatnonzero(np.frombuffer(digits, np.uint8) == ord(","))
    n_texts = len(lines.texts)
    starts = np.concatenate([bounds[:n_texts], commas[:-1] + 1])
    stops = np.concatenate([bounds[1 : n_texts + 1], commas[1:]])

    values = np.concatenate([lines.whole, lines.real])
    odd = np.flatnonzero(~np.isfinite(values))
    if len(odd):
        infinities = np.where(values[odd] > 0, _INFINITY, _MINUS_INFINITY)
        words = np.where(np.isnan(values[odd]), _MISSING, infinities)
        starts[n_texts + odd] = bounds[words - 1]
        stops[n_texts + odd] = bounds[words]
    return bytearray().join([*texts, digits]), starts, stops
