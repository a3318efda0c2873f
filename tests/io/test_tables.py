import io
import json

import numpy as np
import polars as pl
import pytest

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
