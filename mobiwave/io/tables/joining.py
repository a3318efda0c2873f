"""Spell and join the fragments of lines with Polars. The bytes are those that its writers give."""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from mobiwave.io.tables.lines import Fragments

FRAGMENTS_AT_ONCE = 2**16
LONG_TABLE_ROWS = 2**12
"""In a shorter table, phrases spare less time than the calls into Polars that make them take."""
ROWS_PER_PHRASE = 4
"""Fragments that fewer rows share gain too little from being joined beforehand."""

Place = int | NDArray[np.integer]
"""A place in a line: the fragment that each row has there, broadcast to the table's shape."""


def joined(lines: Fragments) -> bytes:
    """All the lines."""
    fragments = pl.Series(lines.texts, dtype=pl.String)
    for values, dtype in (lines.whole, pl.Int64), (lines.real, pl.Float64):
        spelled = pl.Series(values, nan_to_null=True).cast(dtype).cast(pl.String)
        if lines.style.missing and spelled.has_nulls():  # joining skips a null by itself
            spelled = spelled.fill_null(lines.style.missing)
        fragments.append(spelled)
    places: list[Place] = [lines.between[0]]
    for cells, after in zip(lines.cells, lines.between[1:], strict=True):
        places += [cells, after]
    n_rows = math.prod(lines.shape)
    if n_rows >= LONG_TABLE_ROWS:
        fragments, places = _with_phrases(fragments, places, n_rows)
    fragments = fragments.rechunk()  # picking from one chunk is twenty times as fast
    order = _side_by_side(places, lines.shape)
    parts = []
    for first in range(0, len(order), FRAGMENTS_AT_ONCE):
        chosen = fragments[pl.Series(order[first : first + FRAGMENTS_AT_ONCE])]
        parts.append(chosen.str.join("").cast(pl.Binary)[0])
    return b"".join(parts)


def _side_by_side(places: list[Place], shape: tuple[int, ...]) -> NDArray[np.uint32]:
    """The index of the fragment in each place of each row."""
    order = np.empty((*shape, len(places)), np.uint32)
    for index, place in enumerate(places):
        order[..., index] = place
    return order.ravel()


def _with_phrases(
    fragments: pl.Series, places: list[Place], n_rows: int
) -> tuple[pl.Series, list[Place]]:
    """Join neighbours that many rows share, such as a record, segment and channel, just once."""
    fragments = fragments.rechunk()
    all_fragments = fragments.clone()
    fewer_places: list[Place] = []
    for run, shape in _shared_runs(places, n_rows):
        if len(run) == 1:
            fewer_places += run
            continue
        n_phrases = math.prod(shape)
        chosen = fragments[pl.Series(_side_by_side(run, shape))]
        fewer_places.append(len(all_fragments) + np.arange(n_phrases).reshape(shape))
        all_fragments.append(chosen.reshape((n_phrases, len(run))).arr.join(""))
    return all_fragments, fewer_places


def _shared_runs(places: list[Place], n_rows: int) -> Iterator[tuple[list[Place], tuple[int, ...]]]:
    """Cut the places into runs whose fragments still repeat together. Each comes with its shape."""
    run = places[:1]
    shape = np.shape(places[0])
    for place in places[1:]:
        wider = np.broadcast_shapes(shape, np.shape(place))
        if math.prod(wider) * ROWS_PER_PHRASE <= n_rows:
            run.append(place)
            shape = wider
        else:
            yield run, shape
            run = [place]
            shape = np.shape(place)
    yield run, shape
