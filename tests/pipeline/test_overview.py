"""The `trend` table, and what `summary` and `leads` gather across the chunks of a long record."""

import datetime
import io

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import mobiwave
from mobiwave.core.ecg.beats import Flag
from mobiwave.pipeline.tables import medians
from mobiwave.pipeline.tables.ecg import Provenance
from mobiwave.pipeline.tables.trend import BeatSeries, Trend
from sample_records import make

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def series(qrs_s, flags):
    rr_s = np.diff(qrs_s, prepend=np.nan)
    return BeatSeries(
        qrs_s=np.array(qrs_s),
        rr_s=rr_s,
        flags=np.array(flags),
        blocked_p=np.zeros(len(qrs_s), int),
        surely_normal=np.ones(len(qrs_s), bool),
        intervals_ms=np.tile(1000 * rr_s, (6, 1)),
    )


def trend_of(parts, duration_s, span_s, start_s=0.0, start_time=None):
    provenance = Provenance("r", ["I"], ["mV"], 250, start_s, duration_s, start_time)
    trend = Trend(provenance, span_s)
    for part in parts:
        trend.add(part)
    return trend.table([]).frame()


def test_variability_leaves_out_both_intervals_of_an_ectopic_beat():
    beats = series([0, 1, 2.1, 2.6, 4.1, 5, 6], [0, 0, 0, Flag.ECTOPIC, 0, 0, 0])
    row = trend_of([beats], 7, 10).row(0, named=True)
    assert (row["n_beats"], row["n_good_beats"], row["n_ectopic_beats"]) == (7, 6, 1)
    assert row["heart_rate_bpm"] == 60
    assert row["sdnn_ms"] == pytest.approx(np.std([1000, 1100, 900, 1000], ddof=1), abs=0.001)
    assert row["rmssd_ms"] == 100


def test_the_edges_of_chunks_do_not_show_and_empty_spans_have_rows():
    random = np.random.default_rng(0)
    times = np.cumsum(random.uniform(0.7, 1.1, 100))
    times[60:] += 35
    beats = series(times, random.choice([0, 0, 0, Flag.NOISY], 100))
    whole = trend_of([beats], 150, 10)
    assert whole["n_beats"].to_list() == np.histogram(times, np.arange(0, 151, 10))[0].tolist()
    assert whole.filter(n_beats=0)["heart_rate_bpm"].null_count() >= 4
    for size in 1, 7:
        parts = [beats.part(slice(first, first + size)) for first in range(0, 100, size)]
        assert_frame_equal(trend_of(parts, 150, 10), whole)


@pytest.mark.parametrize(
    ("start_time", "start_s", "clocks"),
    [
        (None, 0, [None, None]),
        (datetime.time(23, 58), 60, ["23:59:00", "00:04:00"]),
        (datetime.time(8), 0.25, ["08:00:00.250", "08:05:00.250"]),
        (
            datetime.datetime(1999, 12, 31, 23, 58),
            0,
            ["1999-12-31T23:58:00", "2000-01-01T00:03:00"],
        ),
    ],
)
def test_the_clock_runs_past_midnight(start_time, start_s, clocks):
    assert trend_of([], 600, 300, start_s, start_time)["clock"].to_list() == clocks


def test_spooled_medians_are_exact_weighted_and_circular(monkeypatch):
    monkeypatch.setattr(medians, "VALUES_AT_ONCE", 4)
    spooled = medians.Medians(io.BytesIO())
    spooled.add(np.array([[1.0, 2.0], [6.1, 6.2], [1.0, 1.0]]))
    spooled.add(np.empty((3, 0)))
    spooled.add(np.array([[9.0], [0.1], [np.nan]]), beats_per_column=3)
    found = spooled.result(is_angle=np.array([False, True, False]))
    np.testing.assert_allclose(found, [9, 0.1, np.nan])


@pytest.fixture(scope="module")
def long_record(tmp_path_factory):
    """Two chunks. The second lead comes off for the last 100 s."""
    beats = make.sinus(700)
    x = make.render(beats, 700, 250)[:2]
    x[1, 600 * 250 :] = 0
    path = make.write_wfdb(tmp_path_factory.mktemp("long") / "long", x, 250)
    header = path.with_suffix(".hea")
    header.write_text(header.read_text().replace("\n", " 23:55:00 31/12/2019\n", 1))
    return path, np.array([beat.onset for beat in beats]), mobiwave.ecg_waves(path).beats


@pytest.mark.parametrize("beats", ["all", "median"])
def test_a_long_record_gives_its_true_trend(long_record, beats):
    path, onsets, each_beat = long_record
    tables = mobiwave.run("ecg-waves", path, trend_window=280, beats=beats)
    trend = tables["trend"]
    assert trend["clock"].str.slice(8).to_list() == ["31T23:55:00", "31T23:59:40", "01T00:04:20"]
    assert trend["n_beats"].sum() == tables["summary"]["n_beats"][0]
    rr_ms = 1000 * np.diff(onsets)
    for span, row in enumerate(trend.iter_rows(named=True)):
        own = rr_ms[(onsets[1:] + 0.04) // 280 == span]
        assert row["heart_rate_bpm"] == pytest.approx(60_000 / own.mean(), abs=0.1)
        assert row["sdnn_ms"] == pytest.approx(own.std(ddof=1), abs=1)
        assert row["rmssd_ms"] == pytest.approx(np.sqrt(np.mean(np.diff(own) ** 2)), abs=1)
        good = each_beat.filter(pl.col("qrs_s") // 280 == span, pl.col("flags").is_null())
        assert row["qt_ms"] == pytest.approx(good["qt_ms"].median(), abs=0.1)
    assert tables["leads"]["flags"].to_list() == [None, "flat_lead"]
    assert (
        tables["leads"].select(pl.col("r_amp", "r2", "noise").is_not_null().all()).row(0)
        == (True,) * 3
    )


@pytest.mark.parametrize("table", ["waves", "fiducials", "beats", "summary", "trend", "episodes"])
def test_a_table_is_the_same_whichever_others_are_asked_for(table):
    beats = make.sinus(12)
    for at in 4, 5, 6:
        beats[at] = make.Beat(beats[at].onset, None, qrs=0.15, shape=make.VENTRICULAR, t_sign=1.8)
    record = mobiwave.Record(make.render(beats, 12, 250), 250, make.LEADS, ["mV"] * 12)
    alone = mobiwave.run("ecg-waves", record, tables=[table])[table]
    assert len(alone)
    assert alone.equals(mobiwave.run("ecg-waves", record)[table])
