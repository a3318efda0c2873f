"""Our lines of CSV and JSON against those that Polars writes for the same table."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mobiwave.io.tables import cells, frames, lines
from mobiwave.io.tables.frames import Coded, Rows

SCHEMA = {"record": str, "name": str, "count": int, "outer": float, "full": float, "none": float}


def by_polars(rows, form):
    frame = rows.frame()
    if form == "jsonl":
        return frame.write_ndjson().encode()
    guarded = pl.col(pl.String).map_elements(cells.guard, return_dtype=pl.String)
    return frame.with_columns(guarded).write_csv(include_header=False).encode()


@pytest.mark.parametrize("form", ["csv", "jsonl"])
@settings(max_examples=60, deadline=None)
@given(
    texts=st.lists(st.none() | st.text('a ,"\r\n\t=\\\x01é', max_size=4), min_size=3, max_size=3),
    values=st.lists(st.floats(), min_size=8, max_size=8),
)
def test_any_text_and_any_number_is_spelled_as_polars_spells_it(form, texts, values):
    columns = {
        "record": texts[0],
        "name": Coded(texts, np.arange(3)),
        "count": np.array([[-7], [np.nan]]),
        "outer": np.reshape(values[:2], (2, 1)),
        "full": np.reshape(values[2:], (2, 3)),
    }
    rows = Rows(SCHEMA, (2, 3), columns)
    with np.errstate(all="ignore"):
        assert frames.encode(rows, form) == by_polars(rows, form)


@pytest.mark.parametrize("form", ["csv", "jsonl"])
@pytest.mark.parametrize("shape", [(5, 9, 100), (1, 1, 5000), (5000, 1, 1)])
def test_a_long_table_keeps_its_lines_when_neighbours_are_joined_beforehand(form, shape):
    n_outer, n_middle, n_inner = shape
    columns = {
        "record": Coded(["a,b", None, "=c"], np.arange(n_outer).reshape(-1, 1, 1) % 3),
        "name": Coded(["", "é"], np.arange(n_middle).reshape(-1, 1) % 2),
        "count": np.where(np.arange(n_inner) % 7, np.arange(n_inner), np.nan),
        "outer": np.sqrt(np.arange(n_outer)).reshape(-1, 1, 1),
        "full": np.random.default_rng(0).normal(size=shape),
    }
    rows = Rows(SCHEMA, shape, columns)
    assert np.prod(shape) >= lines.LONG_TABLE_ROWS
    assert frames.encode(rows, form) == by_polars(rows, form)


@pytest.mark.parametrize("n_rows", [0, 1, 50])
def test_the_lines_do_not_show_how_many_fragments_are_joined_at_once(monkeypatch, n_rows):
    monkeypatch.setattr(lines, "FRAGMENTS_AT_ONCE", 7)
    rows = Rows(SCHEMA, (n_rows,), {"record": "r", "full": np.sqrt(np.arange(n_rows))})
    assert frames.encode(rows, "csv") == by_polars(rows, "csv")
