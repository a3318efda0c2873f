import pickle
import sys

import mne
import numpy as np
import pandas as pd
import polars as pl
import pytest
import wfdb
from matplotlib.figure import Figure

import mobiwave
from mobiwave.io.tables import schema
from tests.helpers import ECG, table


def test_a_record_may_be_a_path_an_object_of_wfdb_or_mne_or_an_array():
    record = mobiwave.read(ECG, channels="ecg")
    assert (record.signals.shape, record.fs, record.units[0]) == ((12, 5000), 500, "mV")
    raw = mne.io.RawArray(
        record.signals / 1000, mne.create_info(list(record.channels), 500, "ecg"), verbose="error"
    )
    expected = mobiwave.ecg_waves(record).waves["A"]
    for source in ECG.with_suffix(".hea"), wfdb.rdrecord(ECG), raw:
        np.testing.assert_allclose(mobiwave.ecg_waves(source).waves["A"], expected, atol=1e-6)
    from_array = mobiwave.ecg_waves(record.signals[1], fs=500).beats["qt_ms"]
    assert from_array.equals(mobiwave.ecg_waves(record, channels=[1]).beats["qt_ms"])


def test_errors_name_the_file():
    with pytest.raises(mobiwave.InputError, match=r"absent\.edf: no such file"):
        mobiwave.read("absent.edf")
    with pytest.raises(mobiwave.SettingsError, match="give fs"):
        mobiwave.ecg_waves(np.zeros(100))


def test_a_result_cannot_be_changed_through_its_tables():
    result = mobiwave.ecg_waves(ECG)
    result.beats.drop_in_place("r2")
    assert "r2" in result.beats.columns
    with pytest.raises(AttributeError):
        result.beats = None


def test_every_public_name_resolves():
    assert [getattr(mobiwave, name).__name__ for name in mobiwave.__all__] == mobiwave.__all__


@pytest.fixture(scope="module")
def record():
    return mobiwave.read(ECG, channels=["I", "II"])


@pytest.fixture(scope="module")
def expected(record):
    return mobiwave.ecg_waves(record)


def holders(record):
    """The same two leads, as a notebook may hold them, with what each needs to be told."""
    x, names = record.signals, ["I", "II"]
    columns = dict(zip(names, x, strict=True))
    seconds = np.arange(x.shape[1]) / 500
    return {
        "array": (x, {"fs": 500, "leads": names}),
        "lists": (x.tolist(), {"fs": 500, "leads": "I,II"}),
        "pandas": (pd.DataFrame(columns), {"fs": 500}),
        "polars": (pl.DataFrame(columns), {"fs": 500}),
        "time column": (pl.DataFrame({"time": seconds, **columns}), {}),
        "time index": (pd.DataFrame(columns, pd.to_timedelta(seconds, "s")), {}),
        "unnamed columns": (pd.DataFrame(x.T), {"fs": 500, "leads": names}),
        "chosen columns": (pl.DataFrame({"V9": x[0] ** 2, **columns}), {"fs": 500, "leads": names}),
        "chosen leads of a file": (ECG, {"leads": names}),
    }


@pytest.mark.parametrize("holder", holders(mobiwave.Record(np.eye(2), 1, "ab", "ab")))
def test_named_leads_fill_their_columns_whatever_holds_them(record, expected, holder):
    source, options = holders(record)[holder]
    found = mobiwave.ecg_waves(source, **options)
    columns = "qt_ms", "A_R_I", "A_T_II"
    np.testing.assert_allclose(found.summary[columns], expected.summary[columns], rtol=1e-6)


@pytest.mark.parametrize("series", [pd.Series, pl.Series])
def test_a_series_is_one_lead(record, series):
    lead = series(values=record.signals[1]) if series is pl.Series else series(record.signals[1])
    alone = mobiwave.ecg_waves(record, channels="II").summary
    assert mobiwave.ecg_waves(lead, fs=500).summary["n_beats"][0] == alone["n_beats"][0]
    named = mobiwave.ecg_waves(lead, fs=500, leads=["II"]).summary
    assert named["A_R_II"][0] == pytest.approx(alone["A_R_II"][0])


def test_leads_without_names_are_not_guessed_and_that_is_said(record):
    with pytest.warns(mobiwave.MobiwaveWarning, match="leads="):
        assert mobiwave.ecg_waves(record.signals, fs=500).summary["A_R_II"][0] is None


@pytest.mark.parametrize(
    ("shape", "leads", "cause"),
    [
        ((900, 2), None, r"x\.T"),
        ((2, 900), ["I"], "1 names for 2"),
        ((2, 2, 900), None, "this one"),
    ],
)
def test_an_array_of_the_wrong_shape_says_what_to_do(shape, leads, cause):
    with pytest.raises(mobiwave.InputError, match=cause):
        mobiwave.ecg_waves(np.ones(shape), fs=500, leads=leads)


@pytest.mark.parametrize("holder", [np.array, list, pd.Series, pl.Series])
def test_beats_may_be_given_as_sample_numbers(record, expected, holder):
    r_peaks = np.rint(expected.beats["qrs_s"].to_numpy() * 500).astype(int)[2:-2]
    found = mobiwave.ecg_waves(record, qrs=holder(r_peaks.tolist()), start=0.5)
    np.testing.assert_allclose(found.beats["qrs_s"], r_peaks / 500, atol=1e-6)


@pytest.mark.parametrize("qrs", [[0.52, 1.31], [-4, 300], [], [0, 0, 1, 0, 0, 1]])
def test_times_and_masks_are_not_taken_for_sample_numbers(record, qrs):
    with pytest.raises(mobiwave.SettingsError, match=r"sample numbers|no beat"):
        mobiwave.ecg_waves(record, qrs=qrs)


def test_a_result_has_its_leads_its_trend_and_a_plot(record):
    result = mobiwave.ecg_waves(record, trend_window=5)
    assert result.leads["channel"].to_list() == ["I", "II"]
    assert result.trend["start_s"].to_list() == [0, 5]
    assert isinstance(pickle.loads(pickle.dumps(result)).plot(), Figure)


@pytest.mark.parametrize("fitter", [mobiwave.fit_fmm, mobiwave.fit_afd])
def test_a_fit_has_a_plot(record, fitter):
    x = record.signals[:, 1016:1460]
    fit = fitter(x, components=3)
    assert len(fit.poles) == 3
    assert isinstance(fit.plot(), Figure)
    assert isinstance(fit.plot(x), Figure)


def test_a_fit_shows_its_waves():
    fit = mobiwave.FmmFit(M=0, A=[1, 2], alpha=[3, 4], beta=[5, 6], omega=[0.1, 0.25], r2=0.98761)
    assert repr(fit).splitlines() == [
        "FmmFit(waves=2, r2=0.9876)",
        "wave  alpha  omega  A  beta",
        "   1      3    0.1  1     5",
        "   2      4   0.25  2     6",
    ]
    assert "<td>2</td><td>4</td><td>0.25</td><td>2</td><td>6</td>" in fit._repr_html_()
    title, header, *rows = repr(mobiwave.AfdFit([0.5j] * 30, np.ones((12, 31)))).splitlines()
    assert title == "AfdFit(poles=30, channels=12)"
    assert header.split() == ["k", "a", "c[0]", "c[1]", "c[2]"]
    assert (rows[1].split()[:3], len(rows)) == (["1", "0+0.5j", "1+0j"], 21)


def test_a_result_shows_its_measurements_and_waves(record):
    named = mobiwave.Record(record.signals, 500, record.channels, record.units, name="<b>")
    result = mobiwave.ecg_waves(named)
    title, header, *rows = repr(result).splitlines()
    assert title.startswith("EcgResult('<b>', 11 beats, 68 bpm, PR ")
    assert header.split() == ["wave", "center_ms", "width_ms", "alpha", "omega", "A_II", "beta_II"]
    centers_ms = {row.split()[0]: float(row.split()[1]) for row in rows}
    assert list(centers_ms) == list("PQRST")
    assert centers_ms["R"] == pytest.approx(0.46 * 90, abs=6)  # as the sample is made
    assert "<b>" not in result._repr_html_()


def test_every_table_converts_to_pandas_without_pyarrow(expected, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    tables = expected.to_pandas()
    assert set(tables) == set(schema.TABLES["ecg-waves"])
    for name, frame in tables.items():
        assert isinstance(frame, pd.DataFrame)
        assert frame.shape == getattr(expected, name).shape
    np.testing.assert_array_equal(tables["beats"]["rr_ms"], expected.beats["rr_ms"].to_numpy())


@pytest.mark.parametrize("rows", [1, slice(None)], ids=["1-D", "two channels"])
@pytest.mark.parametrize("fitter", [mobiwave.fit_fmm, mobiwave.fit_afd])
def test_the_frame_of_a_fit_reconstructs_it(record, fitter, rows):
    fit = fitter(record.signals[rows, 1016:1460], k=3)
    samples = table("reconstruct", "-", stdin=fit.to_frame().write_csv())
    np.testing.assert_allclose(samples["value"], fit.predict().ravel(), atol=1e-9)


def test_the_frame_of_a_fit_has_its_intervals(record):
    fit = mobiwave.fit_fmm(record.signals[1, 1016:1460], k=3, confidence=0.9)
    frame = fit.to_frame()
    np.testing.assert_array_equal(frame["A_low"], fit.confidence.A.low)
    np.testing.assert_array_equal(frame["M_se"], [fit.confidence.M.se] * 3)


def test_times_may_have_units():
    assert mobiwave.read(ECG, start="0:02", stop="2500ms").signals.shape[1] == 250
