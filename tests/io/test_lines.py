"""Our lines of CSV and JSON against those that Polars writes for the same table."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mobiwave.io.tables import cells, frames, joining
from mobiwave.io.tables.frames import Coded, Rows
from mobiwave.pipeline.tables import encoding

SCHEMA = {"record": str, "name": str, "count": int, "outer": float, "full": float, "none": float}


def by_polars(rows, form):
    frame = rows.frame()
    if form == "jsonl":
        text = frame.write_ndjson()
    else:
        guarded = pl.col(pl.String).map_elements(cells.guard, return_dtype=pl.String)
        text = frame.with_columns(guarded).write_csv(include_header=False)
    return without_plus(text.encode())


def without_plus(text):
    """1e+16 and 1e16 are both right."""
    return text.replace(b"e+", b"e")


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
        assert without_plus(frames.encode(rows, form)) == by_polars(rows, form)
        assert without_plus(encoding.encode(rows, form)) == by_polars(rows, form)


@pytest.mark.parametrize("form", ["csv", "jsonl"])
@pytest.mark.parametrize("shape", [(5, 9, 100), (1, 1, 5000), (5000, 1, 1)])
def test_columns_are_broadcast_to_the_shape_of_the_table(form, shape):
    n_outer, n_middle, n_inner = shape
    columns = {
        "record": Coded(["a,b", None, "=c" * 40], np.arange(n_outer).reshape(-1, 1, 1) % 3),
        "name": Coded(["", "é"], np.arange(n_middle).reshape(-1, 1) % 2),
        "count": np.where(np.arange(n_inner) % 7, np.arange(n_inner), np.nan),
        "outer": np.sqrt(np.arange(n_outer)).reshape(-1, 1, 1),
        "full": np.random.default_rng(0).normal(size=shape),
    }
    rows = Rows(SCHEMA, shape, columns)
    assert np.prod(shape) >= joining.LONG_TABLE_ROWS
    assert frames.encode(rows, form) == encoding.encode(rows, form) == by_polars(rows, form)


def test_the_lines_do_not_show_how_many_fragments_are_joined_at_once(monkeypatch):
    monkeypatch.setattr(joining, "FRAGMENTS_AT_ONCE", 7)
    rows = Rows(SCHEMA, (50,), {"record": "r", "full": np.sqrt(np.arange(50))})
    assert frames.encode(rows, "csv") == by_polars(rows, "csv")


@pytest.mark.parametrize("encode", [frames.encode, encoding.encode])
def test_a_table_may_have_no_rows_or_no_numbers(encode):
    assert encode(Rows(SCHEMA, (0,), {}), "csv") == b""
    assert encode(Rows({"record": str}, (2,), {"record": "r"}), "csv") == b"r\nr\n"
