from datetime import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

from mobiwave.errors import InputError, MobiwaveWarning
from mobiwave.io.records import open_source
from tests.io.record_files import assert_same, load, steps

pytestmark = pytest.mark.filterwarnings("error::mobiwave.errors.MobiwaveWarning")

X = steps() / 100
LEADS = {"I (mV)": X[0], "II (uV)": X[1] * 1000}
SECONDS = np.arange(60) / 250
START = datetime(2024, 3, 31, 1, 59, 59, 900_000)  # clocks in Berlin go forward 0.1 s later
DURATIONS = np.arange(60) * np.timedelta64(4000, "us")
DATES = np.datetime64(START) + DURATIONS
ZONED = pd.Timestamp(START, tz="Europe/Berlin") + pd.TimedeltaIndex(DURATIONS)
POLARS_ZONED = pl.Series([START]).dt.replace_time_zone("Europe/Berlin") + pl.Series(DURATIONS)

TIMED = {
    "pandas column": pd.DataFrame({"time_s": SECONDS, **LEADS}),
    "pandas float index": pd.DataFrame(LEADS, index=SECONDS),
    "pandas named index": pd.DataFrame(LEADS, index=pd.RangeIndex(0, 240, 4, name="time_ms")),
    "pandas durations": pd.DataFrame(LEADS, index=DURATIONS),
    "pandas dates": pd.DataFrame(LEADS, index=DATES),
    "pandas zoned dates": pd.DataFrame(LEADS, index=ZONED),
    "polars column": pl.DataFrame({"time_s": SECONDS, **LEADS}),
    "polars durations": pl.DataFrame({"since": DURATIONS, **LEADS}),
    "polars times": pl.DataFrame({"at": pl.Series(DATES).dt.time(), **LEADS}),
    "polars dates": pl.DataFrame({"at": DATES, **LEADS}),
    "polars zoned dates": pl.DataFrame({"at": POLARS_ZONED, **LEADS}),
}


@pytest.mark.parametrize("form", TIMED)
def test_names_are_labels_and_a_time_gives_the_rate(form):
    source = open_source(TIMED[form])
    assert (source.channels, source.units, source.fs) == (("I", "II"), ("mV", "mV"), 250)
    assert source.start_time == (START if "dates" in form else None)
    assert_same(source.load().signals, X)


@pytest.mark.parametrize("series", [pd.Series(X[0], name="II"), pl.Series("II", X[0])])
def test_a_series_is_one_channel(series):
    record = load(series, fs=250)
    assert (record.channels, record.fs) == (("II",), 250)
    assert_same(record.signals, X[:1])
    assert load(series).fs is None


def test_numbered_columns_have_no_labels():
    assert load(pd.DataFrame(X.T)).channels == ("ch0", "ch1")


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_counter_and_text_are_no_leads(frame):
    with pytest.warns(MobiwaveWarning, match="note: not numbers"):
        record = load(frame({"sample": np.arange(60), "note": ["a"] * 60, **LEADS}), fs=250)
    assert record.channels == ("I", "II")


def test_rows_that_were_dropped_and_nulls_are_gaps():
    frame = pd.DataFrame(LEADS).astype("Float64").drop(index=range(20, 25))
    frame.iloc[3, 0] = pd.NA
    want = X.copy()
    want[:, 20:25] = want[0, 3] = np.nan
    assert_same(load(frame, fs=250).signals, want)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.DataFrame(), "empty"),
        (pl.Series("x", [], pl.Float64), "empty"),
        (pd.DataFrame(np.ones((2, 500))), "2 rows and 500 columns; transpose"),
        (pl.DataFrame({"a": ["x", "y"]}), "no column of numbers"),
        (pl.DataFrame({"a": [1.0, np.inf]}), "'a' holds an infinite value"),
    ],
)
def test_what_holds_no_signal_is_refused(frame, message):
    with pytest.raises(InputError, match=message):
        load(frame)
