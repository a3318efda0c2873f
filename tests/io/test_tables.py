import io
import json

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mobiwave.errors import InputError
from mobiwave.io import writing
from mobiwave.io.tables import cells, frames, parquet, sinks
from mobiwave.io.tables.frames import Coded, Rows

SCHEMA = {"name": str, "count": int, "value": float}


def written(form, parts):
    file = io.BytesIO()
    sink = sinks.Sink(file, form, "things", SCHEMA)
    for rows in parts:
        sink.write(frames.encode(rows, form))
    sink.close()
    return file.getvalue()


def test_missing_is_empty_and_numbers_keep_every_digit():
    columns = {
        "name": Coded(["a", None], [0, 1]),
        "count": [np.nan, 2],
        "value": [0.1 + 0.2, np.nan],
    }
    assert (
        written("csv", [Rows(SCHEMA, (2,), columns)])
        == b"name,count,value\na,,0.30000000000000004\n,2,\n"
    )


@pytest.mark.parametrize("form", ["csv", "jsonl"])
@settings(max_examples=40, deadline=None)
@given(
    texts=st.lists(st.none() | st.text('a ,"\r\n\t=\\\x01é', max_size=4), min_size=3, max_size=3),
    values=st.lists(st.floats(), min_size=6, max_size=6),
)
def test_parts_that_are_encoded_together_are_the_same_as_alone(form, texts, values):
    broadcast = {"name": Coded(texts, np.arange(3)), "count": np.array([[-7], [np.nan]])}
    parts = [
        Rows(SCHEMA, (2, 3), broadcast | {"value": np.reshape(values, (2, 3))}),
        Rows(SCHEMA, (0,), {}),
        Rows(SCHEMA, (1,), {"name": texts[0], "count": 3, "value": values[0]}),
        Rows(SCHEMA, (2,), {"name": "a name of more than twelve bytes"}),
    ]
    assert frames.encode_each(parts, form) == [frames.encode(part, form) for part in parts]
    whole = pl.concat(part.frame() for part in parts)
    assert pl.read_parquet(written("parquet", parts)).equals(whole)


def test_many_parts_are_written_in_several_calls(monkeypatch):
    monkeypatch.setattr(frames, "CELLS_PER_WRITE", 12)
    parts = [Rows(SCHEMA, (n,), {"count": n}) for n in range(7)]
    assert frames.encode_each(parts, "csv") == [n * b",%d,\n" % (n * (n,)) for n in range(7)]


def test_a_formula_is_guarded_in_csv_only():
    rows = Rows(SCHEMA, (2,), {"name": Coded(["=1,2", "-x"], [0, 1]), "value": -1})
    assert frames.encode_each([rows, rows], "csv") == [b"\"'=1,2\",,-1.0\n'-x,,-1.0\n"] * 2
    assert b'"=1,2"' in frames.encode(rows, "jsonl")


@pytest.mark.parametrize("sizes", [[], [0], [2, 0, 1]])
def test_json_is_whole_for_any_number_of_chunks(sizes):
    content = json.loads(written("json", [Rows(SCHEMA, (n,), {"name": "a\nb"}) for n in sizes]))
    assert content["rows"] == [{"name": "a\nb", "count": None, "value": None}] * sum(sizes)


@pytest.mark.parametrize("chunks", [0, 9])
def test_parquet_joins_its_batches_in_order(monkeypatch, chunks):
    monkeypatch.setattr(parquet, "BATCH_BYTES", 2000)
    parts = [Rows(SCHEMA, (50,), {"count": 50 * i + np.arange(50)}) for i in range(chunks)]
    rows = pl.read_parquet(written("parquet", parts))
    assert rows.columns == list(SCHEMA)
    assert rows["count"].to_list() == list(range(50 * chunks))


@pytest.mark.parametrize(
    "text", ["=1+1", "+x", "-x", "@x", " =x", "\tx", "'=x", "''-x", "'x", "x=1"]
)
def test_no_cell_is_a_formula_and_the_guard_comes_off_again(text):
    assert cells.guard(text).lstrip()[0] not in "=+-@"
    assert cells.unguard(cells.guard(text)) == text


def test_a_replacement_keeps_the_link_and_the_mode_and_shows_only_when_whole(tmp_path):
    (target := tmp_path / "target").write_text("old")
    target.chmod(0o640)
    (link := tmp_path / "link").symlink_to(target)
    with writing.replacing(link) as file:
        file.write(b"new")
        file.flush()
        assert link.read_text() == "old"
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (
        True,
        "new",
        0o640,
    )


@pytest.mark.parametrize("form", ["csv", "jsonl"])
def test_rows_of_an_older_version_get_empty_cells_in_the_new_columns(form):
    columns = {"name": Coded(['a,"\n}\n', None, ""], np.arange(3)), "count": 1}
    old = frames.encode(Rows({"name": str, "count": int}, (3,), columns), form)
    wider = SCHEMA | {"flags": str}
    widened = sinks.Sink(io.BytesIO(), form, "table", wider).widened(old)
    assert widened == frames.encode(Rows(wider, (3,), columns), form)
    with pytest.raises(InputError, match="newer mobiwave"):
        sinks.Sink(io.BytesIO(), form, "table", SCHEMA).widened(widened)
