"""Series over days: replicates, `--origin`, and times with units."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

import mobiwave
from mobiwave.errors import InputError, MobiwaveWarning
from tests.helpers import fmm

WAVE = [2.0, 0.5, np.pi, 0.3]
PEAK_H = 24 * (0.5 + np.pi) / (2 * np.pi)
HOURS = np.arange(6.0, 54, 2)

pytestmark = [
    pytest.mark.usefixtures("here"),
    pytest.mark.filterwarnings("error", "ignore:times count from", "ignore:the times start again"),
]


def daily(hours):
    return fmm(2 * np.pi * hours / 24, [WAVE])


def waves(columns, **settings):
    pl.DataFrame(columns).write_csv("x.csv")
    settings = {"components": 1, "penalty": 0} | settings
    return mobiwave.run("fit-fmm", "x.csv", **settings)["waves"]


def test_phase_0_is_at_the_first_row_or_at_the_origin():
    columns = {"time_h": HOURS, "x": daily(HOURS)}
    assert waves(columns, period="24h")["peak_s"][0] / 3600 == pytest.approx(PEAK_H - 6)
    for origin_h in 0, 8, -3:
        row = waves(columns, period="24h", origin=f"{origin_h}h").row(0, named=True)
        assert row["start_s"] == origin_h * 3600
        assert row["peak_s"] / 3600 == pytest.approx(PEAK_H)
        assert row["alpha"] == pytest.approx((0.5 - 2 * np.pi * origin_h / 24) % (2 * np.pi))


def test_periods_and_windows_keep_the_origin_s_phase():
    columns = {"time_h": HOURS, "x": daily(HOURS)}
    assert waves(columns, periods=2, origin=0)["alpha"][0] == pytest.approx(0.5)
    rows = waves(columns, window="24h", origin=0)
    np.testing.assert_allclose(rows["peak_s"] / 3600, [PEAK_H, PEAK_H + 24], rtol=1e-6)


def test_the_origin_may_be_a_date():
    dates = [datetime(2024, 3, 1) + timedelta(hours=hour) for hour in HOURS]
    rows = waves({"time": dates, "x": daily(HOURS)}, period="24h", origin="2024-02-28T12:00")
    assert rows["alpha"][0] == pytest.approx(0.5 + np.pi)
    with pytest.raises(InputError, match="is a date, and the record's times have none"):
        waves({"time_h": HOURS, "x": daily(HOURS)}, origin="2024-03-01")


@pytest.mark.parametrize("repeated", [np.repeat, np.tile])
def test_replicates_give_the_wave_of_their_means(repeated):
    hours = repeated(np.arange(0.0, 24, 2), 3)
    scatter = np.resize([0.3, 0, -0.3], 36) if repeated is np.repeat else np.repeat([1, 0, -1], 12)
    rows = waves({"time_h": hours, "x": daily(hours) + scatter})
    np.testing.assert_allclose(rows.select("A", "alpha", "beta", "omega").row(0), WAVE, atol=1e-3)
    assert rows["duration_s"][0] == pytest.approx(86400)
    with pytest.warns(MobiwaveWarning, match="too few distinct times"):
        waves({"time_h": hours, "x": daily(hours) + scatter}, components=3)


@pytest.mark.filterwarnings("ignore:the samples lie at too few")
def test_a_bare_number_on_an_axis_in_hours_is_doubted():
    hours = np.sort(np.random.default_rng(0).uniform(0, 48, 60))
    columns = {"time_h": hours, "x": daily(hours)}
    with pytest.warns(MobiwaveWarning, match="--period 24 means 24 seconds.*--period 24h"):
        waves(columns, period=24)
    with pytest.warns(MobiwaveWarning, match="--origin 6h"):
        waves(columns, period="24h", origin=6)
    with pytest.raises(InputError, match="--window 24h"):
        waves(columns, window=24)
