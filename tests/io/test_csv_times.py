"""Times of arrival, dropouts, truly uneven times, and series over days."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from mobiwave.errors import InputError, MobiwaveWarning
from mobiwave.io.records import open_source

pytestmark = pytest.mark.filterwarnings("ignore::mobiwave.errors.MobiwaveWarning")
seeds = pytest.mark.parametrize("seed", range(3))
UNIX_S = 1_709_631_000


@pytest.fixture
def source(tmp_path):
    def source(times, values=None, name="time_s", **options):
        values = np.arange(len(times)) % 7 - 0.5 if values is None else values
        lines = (f"{time},{value}\n" for time, value in zip(times, values, strict=True))
        (tmp_path / "x.csv").write_text(f"{name},x\n" + "".join(lines))
        return open_source(tmp_path / "x.csv", **options)

    return source


def wave(seconds):
    return np.sin(7 * seconds) + 0.3 * np.sin(61 * seconds)


def gaps(source):
    """Each gap's first sample and length."""
    edges = np.flatnonzero(np.diff(np.isnan(source.load().signals[0]))) + 1
    return np.column_stack([edges[0::2], edges[1::2] - edges[0::2]])


def arrivals(kind, fs, n, seed):
    """When each of n samples reaches the computer, in seconds."""
    random = np.random.default_rng(seed)
    taken = np.arange(n) / fs
    if kind == "late":
        return taken + random.uniform(0, 0.3 / fs, n)
    if kind == "packets":
        return (np.arange(n) // 73 + 1) * 73 / fs + random.uniform(0, 0.03, n).repeat(73)[:n]
    if kind.startswith("spread"):  # the logger spaces a packet's samples evenly before its arrival
        size = int(kind.split()[1])
        return taken + random.exponential(0.006, n).repeat(size)[:n]
    if kind == "seconds":
        return np.floor(taken + 0.4)
    polls = np.cumsum(random.uniform(0.002, 0.03, 10 * n))
    if kind == "stalls":  # the computer is busy for a while, and then catches up
        polls = polls[polls % 7 < 6.3]
    return polls[np.searchsorted(polls, taken)]


@seeds
@pytest.mark.parametrize(
    "kind", ["late", "packets", "spread 12", "spread 73", "seconds", "bursts", "stalls"]
)
@pytest.mark.parametrize("fs", [130, 500])
def test_times_of_arrival_give_the_even_rate_without_gaps(source, kind, fs, seed):
    n = 20 * fs
    times = np.round(UNIX_S + arrivals(kind, fs, n, seed), 6)
    with pytest.warns(MobiwaveWarning, match=f"those of arrival, so the rows are taken at {fs} Hz"):
        table = source(times, wave(np.arange(n) / fs), name="timestamp")
    assert (table.fs, table.times, table.n_samples) == (fs, None, n)


@seeds
@pytest.mark.parametrize(
    ("kind", "within"), [("late", 0), ("packets", 8), ("bursts", 5), ("spread 73", 4)]
)
@pytest.mark.parametrize("fs", [None, 250])
def test_a_dropout_is_a_gap_and_not_a_slower_rate(source, kind, within, fs, seed):
    lost = [(730, 73), (2190, 1460), (5110, 146)] + [(6000, 1)] * (kind == "late")
    kept = np.setdiff1d(np.arange(8000), [first + i for first, n in lost for i in range(n)])
    times = np.round(1000 * (UNIX_S + arrivals(kind, 250, 8000, seed)), 3)
    table = source(times[kept], wave(kept / 250), name="timestamp", fs=fs)
    assert table.fs == 250
    np.testing.assert_allclose(gaps(table), lost, atol=2 * within)


def test_runs_whose_clock_was_fitted_anew_start_at_their_own_times(source):
    steps = np.repeat(1 / np.array([255.9, 259.7, 237.3, 256.2, 256.1]), 1000)
    times = np.cumsum(steps) + np.repeat([0, 8.7, 61.3, 795.0, 804.4], 1000)
    table = source(np.round(UNIX_S + times, 3), name="timestamps")
    assert table.fs == 256
    np.testing.assert_allclose(gaps(table).sum(axis=1) / 256, times[1000::1000], atol=0.015)


def uneven(kind, n, seed):
    random = np.random.default_rng(seed)
    grid = np.arange(n) / n
    return {
        "random": np.sort(random.uniform(0, 1, n)),
        "random steps": np.cumsum(random.uniform(0.5, 1.5, n)) / n,
        "jittered": grid + random.uniform(-0.3, 0.3, n) / n,
        "squared": grid**2,
        "warped": grid + 0.02 * np.sin(2 * np.pi * grid),
        "two rates": np.cumsum(np.where(grid < 0.6, 1, 1.37)) / n,
    }[kind]


@seeds
@pytest.mark.parametrize("n", [120, 400, 3000])
@pytest.mark.parametrize(
    "kind", ["random", "random steps", "jittered", "squared", "warped", "two rates"]
)
def test_truly_uneven_times_are_kept(source, kind, n, seed):
    times = uneven(kind, n, seed)
    noise = 0 if kind == "jittered" else np.random.default_rng(seed).normal(0, 0.1, n)
    np.testing.assert_allclose(source(times, wave(times) + noise).times, times - times[0])


@pytest.mark.parametrize(
    "times",
    [uneven("random", 500, 0), np.zeros(500), np.arange(500) % 400 / 99, np.arange(500) // 9 * 3],
    ids=["random", "standing still", "reset", "no unit"],
)
def test_fs_settles_the_rate_whatever_the_times(source, times):
    table = source(times, name="time", fs=250)
    assert (table.fs, table.times) == (250, None)
    assert np.isfinite(table.load().signals).sum() == 500


def test_a_clock_that_is_reset_is_refused_without_fs(source):
    with pytest.raises(InputError, match=r"from 0.998 to 0 in data row 501; --fs"):
        source(np.arange(600) % 500 / 500)


@pytest.mark.parametrize("name", ["time_h", "Time (hours)", "hour", "ZT"])
@pytest.mark.parametrize("arrange", [np.repeat, np.tile])
def test_replicates_keep_their_times(source, name, arrange):
    hours = arrange(np.arange(6, 30), 3)
    table = source(hours, np.sin(hours) + np.arange(72) / 1000, name=name)
    assert (table.time_unit_s, table.axis_start_s) == (3600, 6 * 3600)
    assert table.times.tolist() == (3600 * np.repeat(np.arange(24), 3)).tolist()
    assert table.n_samples / table.fs == pytest.approx(24 * 3600)
    np.testing.assert_allclose(table.load().signals[0], np.sin(np.sort(hours)), atol=0.072)


@pytest.mark.parametrize(
    ("style", "step_h"),
    [
        ("%Y-%m-%d %H:%M", 2),
        ("%d.%m.%Y %H:%M:%S", 2),
        ("%d/%m/%Y %H:%M", 6),
        ("%m/%d/%Y %I:%M %p", 6),
        ("%Y-%m-%dT%H:%M:%S+01:00", 2),
        ("%Y-%m-%d,%H:%M:%S", 2),
        ("%Y-%m-%d", 24),
    ],
)
def test_dates_as_the_time(source, style, step_h):
    first = datetime(2024, 3, 10, 6 if step_h < 24 else 0)
    cells = [format(first + timedelta(hours=step_h * i), style) for i in range(40)]
    table = source(cells, name="date,time" if "," in style else "date")
    assert (table.start_time, table.axis_start_s) == (first, 3600 * first.hour)
    assert (1 / table.fs, table.n_samples) == (pytest.approx(3600 * step_h), 40)


def test_dates_that_can_be_read_in_two_ways_are_not_guessed(source):
    with pytest.warns(MobiwaveWarning, match="dates are ambiguous, so write them as 2024-01-31"):
        assert source([f"0{day}/02/2024" for day in range(1, 9)], name="date").fs is None


def test_times_of_day_pass_midnight(source):
    table = source([f"{hour % 24}:00:00" for hour in range(20, 60)], name="time")
    assert (1 / table.fs, table.axis_start_s) == (pytest.approx(3600), 20 * 3600)


def test_a_date_and_an_hour_make_one_time(source):
    table = source([f"2024-03-0{1 + h // 24},{h % 24}" for h in range(6, 126)], name="date,hour")
    assert (table.start_time, table.n_samples) == (datetime(2024, 3, 1, 6), 120)
    assert (1 / table.fs, table.times) == (pytest.approx(3600), None)


def test_fs_gives_an_axis_without_a_unit_its_start(source):
    assert source([6, 8, 10, 12], name="time", fs=1 / 7200).axis_start_s == pytest.approx(6 * 3600)
