"""Time that is not an ordinary, readable heart. The signals are synthetic, with a known truth."""

import numpy as np
import pytest
import wfdb
from scipy.signal import butter, sosfilt

from mobiwave import InputError, MobiwaveWarning
from mobiwave.core.ecg import chunks
from sample_records import make
from sample_records.make import render, sinus
from tests.helpers import analyse, table

FS = 250
pytestmark = pytest.mark.filterwarnings("ignore:.*leave that time out")


def band(seconds, low_hz, high_hz, seed=0):
    white = np.random.default_rng(seed).normal(size=(2, seconds * FS))
    x = sosfilt(butter(2, [low_hz, high_hz], "band", fs=FS, output="sos"), white)
    return x / x.std()


def noise(kind, seconds):
    t = np.arange(seconds * FS) / FS
    hiss = np.random.default_rng(1).normal(size=(2, len(t)))
    pops = np.random.default_rng(2).normal(0, 5, hiss.shape) * (hiss > 2.8)
    pops = sosfilt(butter(1, [3, 30], "band", fs=FS, output="sos"), pops)
    return {
        "hiss": 0.02 * hiss,
        "hum": 0.5 * np.sin(2 * np.pi * 50 * t) + 0.01 * hiss,
        "motion": 0.3 * band(seconds, 0.5, 6) + 0.03 * hiss + pops,
    }[kind]


def fibrillation(seconds):
    t = np.arange(seconds * FS) / FS
    phase = 2 * np.pi * 5 * t + 1.5 * band(seconds, 0.1, 0.8)
    return 0.4 * np.exp(0.3 * band(seconds, 0.1, 0.8, seed=1)) * np.sin(phase)


def heart(seconds, without=(0, 0)):
    beats = [beat for beat in sinus(seconds) if not without[0] < beat.onset < without[1]]
    return render(beats, seconds, FS)[:2]


def interrupted(middle, side_s=20):
    return np.hstack([heart(side_s), middle, heart(side_s)])


def episodes(result):
    rows = result.episodes.select("kind", "start_s", "duration_s").rows()
    return [(kind, start_s, start_s + duration_s) for kind, start_s, duration_s in rows]


def about(kind, start_s, stop_s, within_s=1.5):
    return kind, pytest.approx(start_s, abs=within_s), pytest.approx(stop_s, abs=within_s)


def test_an_ordinary_heart_has_no_episode():
    result = analyse(heart(20), FS)
    assert episodes(result) == []
    assert result.summary["readable_s"][0] == result.trend["readable_s"][0] == 20
    assert result.summary["longest_rr_ms"][0] == result.beats["rr_ms"].max()


@pytest.mark.parametrize("kind", ["hiss", "hum", "motion"])
@pytest.mark.parametrize("n_leads", [1, 2])
def test_time_without_an_ecg_enters_no_rate(kind, n_leads):
    with pytest.warns(MobiwaveWarning, match=r"of 80.0 s, \d\d.\d s are unreadable"):
        result = analyse(interrupted(noise(kind, 40))[:n_leads], FS, trend_window=20)
    assert episodes(result) == [about("unreadable", 20, 60)]
    row = result.summary.row(0, named=True)
    assert row["heart_rate_bpm"] == pytest.approx(68, abs=1.5)
    assert row["readable_s"] == pytest.approx(40, abs=3)
    assert "unreadable" in row["flags"].split(";")
    assert result.trend["heart_rate_bpm"].is_null().to_list() == [False, True, True, False]


@pytest.mark.parametrize("kind", ["hiss", "hum", "motion"])
def test_noise_alone_has_no_heart_and_no_mouse(kind):
    with pytest.raises(InputError, match=r"no beats found: .*electrode") as caught:
        analyse(noise(kind, 60)[:1], FS)
    assert "time-scale" not in str(caught.value)


def test_a_gap_is_unreadable_to_the_sample():
    x = heart(20)
    x[:, 1500:2250] = np.nan
    assert episodes(analyse(x, FS)) == [("unreadable", 6, 9)]


def test_a_span_with_too_little_readable_time_keeps_only_its_counts():
    x = heart(60)
    x[:, 34 * FS :] = np.nan
    row = analyse(x, FS, trend_window=30).trend.row(1, named=True)
    assert (row["readable_s"], row["n_beats"] > 0) == (4, True)
    assert row["heart_rate_bpm"] is row["rmssd_ms"] is row["qt_ms"] is None


@pytest.mark.parametrize("lone_p", [False, True])
@pytest.mark.parametrize("silence_s", [3, 12])
def test_a_pause_counts(silence_s, lone_p):
    beats = [
        beat._replace(shape=[], t_sign=0, pr=beat.pr if lone_p else None)
        if 10 < beat.onset < 10 + silence_s
        else beat
        for beat in sinus(39.5)
    ]
    true_s = np.array([beat.onset + 0.045 for beat in beats if beat.shape])
    at = np.diff(true_s).argmax()
    result = analyse(render(beats, 40, FS)[:2], FS)
    assert episodes(result) == [about("pause", *true_s[at : at + 2], within_s=0.02)]
    row = result.summary.row(0, named=True)
    assert row["heart_rate_bpm"] == pytest.approx(60 / np.diff(true_s).mean(), abs=0.1)
    assert row["longest_rr_ms"] == pytest.approx(1000 * np.diff(true_s).max(), abs=10)
    assert row["readable_s"] == 40
    assert "pause" in row["flags"].split(";")


def test_a_pause_is_shorter_in_a_small_animal():
    result = analyse(heart(30, without=(10, 14)), 4 * FS, time_scale=4)
    assert episodes(result) == [about("pause", 2.5, 3.5, within_s=0.25)]


def test_fibrillation_has_no_beats():
    result = analyse(interrupted(fibrillation(20)), FS)
    assert episodes(result) == [about("disorganised", 20, 40)]
    assert not result.beats["qrs_s"].is_between(20.5, 39.5).any()
    assert result.summary["heart_rate_bpm"][0] == pytest.approx(68, abs=1.5)


@pytest.mark.parametrize("beats", ["all", "median"])
def test_fibrillation_alone_is_a_finding_without_intervals(beats):
    with pytest.warns(MobiwaveWarning, match=r"10\.0 s are disorganised"):
        result = analyse(fibrillation(10), FS, beats=beats)
    assert episodes(result) == [("disorganised", 0, 10)]
    row = result.summary.row(0, named=True)
    assert (row["n_beats"], row["readable_s"]) == (0, 0)
    assert row["heart_rate_bpm"] is row["qt_ms"] is None
    assert "disorganised" in row["flags"].split(";")
    assert result.waves.is_empty()
    assert result.plot()


@pytest.mark.parametrize("bpm", [180, 240])
def test_every_cycle_of_a_fast_wide_rhythm_is_counted(bpm):
    phase = 2 * np.pi * bpm / 60 * np.arange(8 * FS) / FS
    waves = np.outer([0.9, -0.7], np.sin(phase)) + np.outer([0.25, 0.2], np.sin(2 * phase + 1))
    result = analyse(interrupted(waves), FS)
    n_found = result.beats["qrs_s"].is_between(20, 28).sum()
    assert n_found == pytest.approx(8 * bpm / 60, abs=1)
    assert {kind for kind, *_ in episodes(result)} == {"ventricular_run"}


@pytest.mark.parametrize("hz", [3, 5])
def test_a_sine_wave_is_a_flutter_and_not_a_heart_rate(hz):
    result = analyse(np.sin(2 * np.pi * hz * np.arange(20 * FS) / FS)[None], FS)
    assert episodes(result) == [about("disorganised", 0, 20)]


def test_given_beats_all_stay_and_no_interval_crosses_the_noise_between_them():
    times_s = [beat.onset + 0.045 for beat in sinus(19.5)]
    samples = [round(FS * (offset_s + time_s)) for offset_s in (0, 35) for time_s in times_s]
    result = analyse(interrupted(noise("motion", 15)), FS, qrs=samples)
    assert len(result.beats) == len(samples)
    assert episodes(result) == [about("unreadable", 20, 35)]
    assert result.summary["longest_rr_ms"][0] < 1000


@pytest.fixture(scope="module")
def eventful():
    """Each kind of episode, and each across a multiple of 30 s."""
    beats = [beat for beat in sinus(160) if not 58 < beat.onset < 63 and not 89 < beat.onset < 91.6]
    run = [make.Beat(89.3 + 0.45 * k, None, 0, 0.15, 0.4, make.VENTRICULAR, -2) for k in range(5)]
    x = render(beats + run, 160, FS)[:2]
    x[:, 22 * FS : 38 * FS] = noise("motion", 16)
    x[:, 112 * FS : 128 * FS] = fibrillation(16)
    return x


def test_the_edges_of_chunks_do_not_show(monkeypatch, eventful):
    at_once = analyse(eventful, FS)
    assert episodes(at_once) == [
        about("unreadable", 22, 38),
        about("pause", 58, 63),
        about("ventricular_run", 89.4, 91.2, within_s=0.1),
        about("disorganised", 112, 128),
    ]
    assert at_once.episodes["n_beats"].to_list() == [0, 0, 5, 0]
    monkeypatch.setattr(chunks, "CHUNK_BLOCKS", 1)
    in_chunks = analyse(eventful, FS)
    assert in_chunks.episodes.equals(at_once.episodes)
    assert in_chunks.trend.equals(at_once.trend)


def test_episodes_have_wfdbs_own_marks(here, eventful):
    make.write_wfdb("r", eventful, FS)
    rows = table("ecg-waves", "r", "--annotations", "marks", "--table", "episodes")
    marks = wfdb.rdann("marks/r", "pqrst")
    assert (np.diff(marks.sample) >= 0).all()
    own = np.isin(marks.symbol, list("~+[]"))
    assert "".join(np.array(marks.symbol)[own]) == "~~++++[]"
    assert marks.subtype[own].tolist() == [-1, 0, 0, 0, 0, 0, 0, 0]
    assert np.array(marks.aux_note)[own].tolist() == ["", "", "(ASYS", "(N", "(VT", "(N", "", ""]
    edges_s = rows.select("start_s", "duration_s").to_numpy().cumsum(axis=1).ravel()
    assert marks.sample[own] == pytest.approx(FS * edges_s, abs=0.51)
