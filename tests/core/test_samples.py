"""What a notebook holds, given to a fit: the right result, or what to do."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

from mobiwave import InputError, MobiwaveWarning, Record, SettingsError, fit_afd, fit_fmm
from mobiwave.core.fit.samples import ChannelRows
from tests.helpers import WAVES, fmm, phases

T = phases(300)
X = np.array([fmm(T, WAVES + np.array([0, 0, turn, 0])) for turn in range(12)])
COLUMNS = {f"lead {number}": row for number, row in enumerate(X)}
fitters = pytest.mark.parametrize("fitter", [fit_fmm, fit_afd])
libraries = pytest.mark.parametrize("library", [pd, pl])
pytestmark = pytest.mark.filterwarnings("error")


@fitters
@libraries
def test_a_frames_columns_are_channels_and_a_series_is_one(fitter, library):
    frame = library.DataFrame(COLUMNS)
    np.testing.assert_array_equal(fitter(frame, 3).predict(), fitter(X, 3).predict())
    np.testing.assert_array_equal(fitter(frame["lead 1"], 3).predict(), fitter(X[1], 3).predict())


def test_a_frame_with_time_along_its_rows_is_read_that_way():
    np.testing.assert_allclose(fit_fmm(pd.DataFrame(X), 3).predict(), X, atol=1e-6)


@pytest.mark.parametrize(
    "holder",
    [
        lambda values: pd.Series(values, dtype="Float64"),
        lambda values: pd.DataFrame({"x": values}, dtype="Float64"),
        pl.Series,
        lambda values: np.ma.masked_equal([9.0 if v is None else v for v in values], 9),
    ],
)
def test_null_is_a_missing_sample(holder):
    values = [None if 20 <= j < 30 else value for j, value in enumerate(X[0].tolist())]
    np.testing.assert_allclose(fit_fmm(holder(values), 3).predict().ravel(), X[0], atol=1e-6)


@libraries
@pytest.mark.parametrize(("name", "column"), [("time_s", T**2), ("n", np.arange(300))])
def test_a_clock_is_not_fitted(library, name, column):
    with pytest.raises(InputError, match=f"'{name}' is a clock"):
        fit_fmm(library.DataFrame({name: column, **COLUMNS}))


@libraries
def test_a_column_of_text_is_refused(library):
    with pytest.raises(InputError, match="Select the frame's columns"):
        fit_fmm(library.DataFrame({"who": ["a"] * 300, **COLUMNS}))


def test_gaps_in_an_index_warn_unless_the_phases_are_given():
    series = pd.Series(X[0], index=T).drop(T[40:60])
    with pytest.warns(MobiwaveWarning, match="uneven steps"):
        fit_fmm(series, 3)
    assert fit_fmm(series, 3, t=series.index).r2 == pytest.approx(1)


@fitters
@pytest.mark.parametrize(
    ("x", "options"),
    [
        (X.T, {"k": 1}),
        (X.T, {"t": T}),
        (X[:1].T, {}),
        (np.random.default_rng(0).normal(size=(300, 8)), {}),
    ],
)
def test_a_transposed_array_is_told_so(fitter, x, options):
    with pytest.raises(InputError, match=r"pass x\.T"):
        fitter(x, **options)


def test_more_channels_than_samples_can_be_fitted():
    gains = np.random.default_rng(0).normal(size=200)
    wave = fmm(phases(24), WAVES[2:])
    in_order = np.outer(np.sort(gains), wave)
    with warnings.catch_warnings(action="error"):
        assert fit_fmm(np.outer(gains, wave), 1).r2 == pytest.approx(1)
        assert fit_fmm(in_order, 1, t=phases(24)).r2 == pytest.approx(1)
        assert fit_fmm(in_order.view(ChannelRows), 1).r2 == pytest.approx(1)


@fitters
@pytest.mark.parametrize("x", [Record(X[:1], 500, ["II"], ["mV"]), "a/record"])
def test_a_record_or_a_path_is_told_what_to_pass(fitter, x):
    with pytest.raises(InputError, match=r"\.signals.*mobiwave\.run"):
        fitter(x)


@fitters
def test_components_is_another_name_for_k(fitter):
    assert len(fitter(X, components=2).poles) == 2
    with pytest.raises(SettingsError, match="same thing"):
        fitter(X, 3, components=2)
