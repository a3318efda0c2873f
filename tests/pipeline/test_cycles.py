"""`--segment cycles`, on simulations whose cycles are known."""

import numpy as np
import pytest

import mobiwave
from mobiwave.core.cycles import find_cycles
from tests.helpers import fmm, turn

FS = 125


def bump(t, centre, width):
    return np.exp(-0.5 * ((t - centre) / width) ** 2)


def pulse_wave(intervals_s, seed=0):
    """Pulses with a dicrotic wave, of varying size, under breathing and noise. Also their peaks."""
    random = np.random.default_rng(seed)
    peaks_s = np.cumsum(intervals_s)
    t = np.arange(0, peaks_s[-1] + 1, 1 / FS)
    x = 0.3 * np.sin(1.4 * t) + random.normal(0, 0.02, len(t))
    for peak_s, size in zip(peaks_s, random.lognormal(0, 0.1, len(peaks_s)), strict=True):
        x += size * (bump(t, peak_s, 0.055) + 0.45 * bump(t, peak_s + 0.25, 0.09))
    return x, peaks_s


def segments(x, fs=FS, command="fit-afd", **settings):
    return mobiwave.run(command, x, fs=fs, segment="cycles", k=2, **settings)["segments"]


def peaks_in_each(table, peaks_s):
    starts = table["start_s"].to_numpy()
    stops = starts + table["duration_s"].to_numpy()
    return np.searchsorted(peaks_s, stops) - np.searchsorted(peaks_s, starts)


@pytest.mark.parametrize(
    "intervals_s",
    [np.full(60, 0.85), np.linspace(1.2, 0.5, 60), np.random.default_rng(1).uniform(0.5, 1.2, 60)],
    ids=["steady", "exercise", "fibrillation"],
)
def test_each_pulse_is_one_cycle_from_its_foot(intervals_s):
    x, peaks_s = pulse_wave(intervals_s)
    table = segments(x)
    assert len(table) >= len(peaks_s) - 1
    assert set(peaks_in_each(table, peaks_s)) == {1}
    assert table["flags"].is_null().all()
    rise_s = peaks_s[np.searchsorted(peaks_s, table["start_s"])] - table["start_s"]
    assert rise_s.median() == pytest.approx(3 * 0.055, abs=0.02)  # three widths before the peak


def test_chunks_leave_no_seam_and_a_gap_has_no_cycle():
    x, peaks_s = pulse_wave(np.random.default_rng(0).normal(0.85, 0.05, 220))
    x[20 * FS : 25 * FS] = np.nan
    table = segments(x)
    assert set(peaks_in_each(table, peaks_s)) == {1}
    after = table.filter(table["start_s"] > 25)
    assert np.diff(after["start_s"]) == pytest.approx(after["duration_s"].to_numpy()[:-1])
    assert len(after) >= np.sum(peaks_s > 25) - 2
    assert table["r2"].is_not_null().all()


@pytest.mark.parametrize(("sign", "noise"), [(1, 0), (1, 0.08), (-1, 0.08)])
def test_each_spike_of_a_poisson_train_is_found(sign, noise):
    random = np.random.default_rng(0)
    spikes = np.cumsum(80 + random.exponential(600, 30)).astype(int)
    t = np.arange(spikes[-1] + 500)
    x = sum(bump(t, at, 4) - 0.3 * bump(t, at + 16, 10) for at in spikes)
    _, peaks, _ = find_cycles(sign * x + random.normal(0, noise, len(t)))
    assert peaks == pytest.approx(spikes, abs=3)


def test_a_rhythm_that_waxes_and_wanes_is_cut_at_its_troughs_after_band():
    fs, random = 250, np.random.default_rng(0)
    t = np.arange(20 * fs) / fs
    phase = 2 * np.pi * (10 * t + 0.3 * np.sin(t))
    x = (1.2 + np.sin(2 * t)) * np.cos(phase) + 3 * np.sin(7 * t) + random.normal(0, 0.1, len(t))
    table = segments(x, fs, band="8:12")
    assert len(table) == pytest.approx(199, abs=2)
    assert np.median(turn(np.interp(table["start_s"], t, phase), np.pi)) < 0.2


def test_a_cycle_with_two_peaks_is_one_and_its_waves_are_recovered():
    waves = [[1, 1.0, 3.0, 0.1], [0.7, 3.2, 3.3, 0.2]]
    x = fmm(2 * np.pi * np.arange(2400) / 200, waves)
    tables = mobiwave.run("fit-fmm", x, segment="cycles", k=2, penalty=0)
    assert tables["segments"]["n_samples"].to_list() in ([200] * 10, [200] * 11)
    assert sorted(set(tables["waves"]["omega"].round(3))) == [0.1, 0.2]


@pytest.mark.parametrize("kind", ["white", "walk", "flat"])
def test_noise_has_no_cycles(kind):
    white = np.random.default_rng(0).normal(size=4000)
    with pytest.raises(mobiwave.InputError, match="no cycles found"):
        segments({"white": white, "walk": np.cumsum(white), "flat": 0 * white}[kind])


def test_beats_suggest_cycles_where_there_is_no_heart():
    breathing = np.sin(np.arange(30 * FS) / FS * 1.6)
    for fs in (FS, 25):
        with pytest.raises(mobiwave.InputError, match="--segment cycles"):
            mobiwave.run("fit-fmm", breathing, fs=fs, segment="beats")
