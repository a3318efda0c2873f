"""Real records of each sort that is easy to get wrong, against their own labels and marks."""

import importlib.util

import numpy as np
import polars as pl
import pytest
import wfdb

import mobiwave
from mobiwave import InputError
from mobiwave.core.ecg.rhythm import SINUS_VARIATION, Detections, Rhythm
from tests.helpers import analyse, run

pytestmark = pytest.mark.filterwarnings("ignore::mobiwave.MobiwaveWarning")


@pytest.fixture
def data(shared):
    return shared / "data"


def ptbxl(data, number):
    return data / f"ptbxl/records500/00000/{number:05}_hr"


def marked_times(path, extension="atr", symbols="NLRAaJVFj/fp"):
    marks = wfdb.rdann(str(path), extension)
    return marks.sample[np.isin(marks.symbol, list(symbols))] / wfdb.rdheader(str(path)).fs


def share_near(times, others, within_s=0.15):
    distances = np.abs(np.asarray(times)[:, None] - np.asarray(others))
    return np.mean(distances.min(axis=1) < within_s)


def share_flagged(beats, word):
    return beats["flags"].fill_null("").str.contains(word).mean()


def export(shared, folder, form, number):
    """One of the shared forms in which devices export an ECG."""
    spec = importlib.util.spec_from_file_location("exports", shared / "tools/make_exports.py")
    exports = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(exports)
    record = wfdb.rdrecord(str(ptbxl(shared / "data", number)))
    path = folder / f"{form}.csv"
    path.write_text(getattr(exports, form)(record.p_signal, record.fs, record.sig_name))
    return path


@pytest.mark.parametrize("name", ["00763_lr", "00882_lr", "00896_lr"])
def test_sinus_rhythm_keeps_its_p_waves(data, name):
    assert 110 < mobiwave.ecg_waves(data / "ptbxl-more" / name).summary["pr_ms"][0] < 240


def test_p_waves_outlast_a_lead_that_goes_bad(data):
    path = data / "pwave/101"
    marks = mobiwave.ecg_waves(path, start=1020, stop=1200).fiducials
    found = marks.filter(wave="P", channel="MLII")["peak_s"].drop_nulls()
    true = marked_times(path, "pwave")
    assert share_near(true[(true > 1021) & (true < 1199)], found, 0.05) > 0.98


@pytest.mark.parametrize("name", ["chapman/JS00007", "chapman/JS00231", "cinc2017/A00005"])
def test_fibrillation_and_flutter_have_no_p(data, name):
    summary = mobiwave.ecg_waves(data / name).summary
    assert summary["pr_ms"][0] is None
    assert summary["qrs_ms"][0] > 60


def test_a_lasting_irregularity_speaks_against_p_and_one_early_beat_does_not():
    def doubt(intervals):
        times = np.cumsum(intervals)
        unknown = Detections(*[np.zeros(len(times))] * 6)
        return Rhythm.of(
            times, unknown, np.array([[-np.inf, 0], [99, np.inf]])
        ).log_odds_against_p()

    assert not doubt([0.8] * 15 + [0.5, 1.1] + [0.8] * 15).any()
    swing = 0.2 / 0.8
    assert doubt([0.6, 0.8, 1.0, 0.8] * 10) == pytest.approx(np.log(swing / SINUS_VARIATION))


@pytest.mark.parametrize("name", ["39", "47", "139"])
@pytest.mark.parametrize("lead", ["avr", "v1"])
def test_the_qrs_peak_is_the_r_wave_in_leads_whose_p_and_t_point_down(data, name, lead):
    path = data / "ludb" / name
    peaks = mobiwave.ecg_waves(path).fiducials.filter(wave="QRS", channel=lead)["peak_s"]
    assert share_near(marked_times(path, lead, "N"), peaks.drop_nulls(), 0.012) > 0.8


def test_the_dip_that_a_filter_leaves_after_t_is_not_p(shared, data, tmp_path):
    watch = mobiwave.ecg_waves(export(shared, tmp_path, "watch_filtered", 43)).summary
    whole = mobiwave.ecg_waves(ptbxl(data, 43)).summary
    assert watch["pr_ms"][0] == pytest.approx(whole["pr_ms"][0], abs=25)


def test_no_wave_overlaps_its_neighbour_in_tachycardia(data):
    labels = pl.read_csv(data / "chapman/labels.csv")
    for name in labels.filter(pl.col("codes").str.contains("STACH"))["record"][:10]:
        marks = mobiwave.ecg_waves(data / "chapman" / name).fiducials.drop_nulls("peak_s")
        for lead in marks.partition_by("channel"):
            assert (np.diff(lead["onset_s", "peak_s", "offset_s"].to_numpy().ravel()) >= 0).all()


def test_two_excerpts_agree_on_pr(data):
    first = mobiwave.ecg_waves(ptbxl(data, 63), stop=5).summary
    second = mobiwave.ecg_waves(ptbxl(data, 63), start=5).summary
    assert first["pr_ms"][0] == pytest.approx(second["pr_ms"][0], abs=15)


def test_a_lead_of_pure_noise_moves_no_interval(data):
    x = np.array(mobiwave.read(ptbxl(data, 3)).signals)
    plain = analyse(x).summary
    x[8] = np.random.default_rng(0).normal(0, 0.3, x.shape[1])
    spoiled = analyse(x).summary
    for column in "pr_ms", "qrs_ms", "qt_ms":
        assert spoiled[column][0] == pytest.approx(plain[column][0], abs=6)
    assert "noisy_lead" in spoiled["flags"][0]


def test_the_global_qrs_of_one_lead_is_not_cut_where_that_lead_lies_still(data):
    """V1 moves for only 67 ms of a QRS that lasts about 100 ms in MLII."""
    summary = mobiwave.ecg_waves(data / "mitdb/228", channels="V1", stop=60).summary
    assert summary["qrs_global_ms"][0] > max(75, summary["qrs_ms"][0] - 9)


def test_the_qrs_of_right_bundle_branch_block_includes_the_late_r(data):
    assert mobiwave.ecg_waves(data / "ptbxl-more/00621_lr").summary["qrs_ms"][0] >= 120


@pytest.mark.parametrize("name", ["cinc2014/1033", "cinc2014/2812", "cinc2014/2639", "mitdb/217"])
def test_a_pacing_spike_is_no_beat_and_its_beat_is_paced(data, name):
    beats = mobiwave.ecg_waves(data / name, stop=60).beats
    true = marked_times(data / name)
    assert share_near(true[true < 60], beats["qrs_s"], 0.1) > 0.97
    assert share_near(beats["qrs_s"], true, 0.1) > 0.97
    assert share_flagged(beats, "paced") > 0.85


@pytest.mark.parametrize("name", ["163", "194"])
def test_beats_of_very_different_sizes_are_all_found(data, name):
    path = data / "tele" / name
    found, true = mobiwave.ecg_waves(path).beats["qrs_s"], marked_times(path)
    assert share_near(true, found) > 0.9
    assert share_near(found.filter(found.is_between(true[0], true[-1])), true) > 0.9


def test_ventricular_beats_are_told_from_atrial_ones(data):
    path = data / "mitdb/119"
    beats = mobiwave.ecg_waves(path, stop=120).beats
    found = beats.filter(pl.col("flags").str.contains("ventricular"))["qrs_s"]
    true = marked_times(path, symbols="V")
    assert found.to_numpy() == pytest.approx(true[true < 120], abs=0.1)

    atrial = mobiwave.ecg_waves(data / "mitdb/209", start=540, stop=660).beats
    assert share_flagged(atrial, "ectopic") > 0.02
    assert share_flagged(atrial, "ventricular") == 0


def test_p_waves_that_are_not_conducted_are_counted_and_annotated(data, here):
    path = data / "pwave/231"
    true, beats = marked_times(path, "pwave"), marked_times(path)
    true, beats = true[(true > 120) & (true < 240)], beats[(beats > 120) & (beats < 240)]
    assert len(true) - len(beats) > 10
    counted = mobiwave.ecg_waves(path, start=120, stop=240).beats["blocked_p"].sum()
    assert counted == pytest.approx(len(true) - len(beats), abs=3)

    run("ecg-waves", path, "--start", 120, "--stop", 240, "--annotations", "marks")
    marks = wfdb.rdann("marks/231", "pqrst")
    found = marks.sample[(np.array(marks.symbol) == "p") & (marks.chan == 0)] / 360
    assert share_near(true, found) > 0.97


def test_a_t_end_is_right_or_flagged(data):
    beats = mobiwave.ecg_waves(data / "qtdb/sel31", channels="0", start=600, stop=630).beats
    cardiologists_qt_ms = 528
    wrong = beats.filter((pl.col("qt_ms") - cardiologists_qt_ms).abs() > 50)
    assert wrong.is_empty() or share_flagged(wrong, "unsure_t_end") > 0.9


@pytest.mark.parametrize(("form", "speed"), [("triple_speed", 3), ("rabbit_speed", 4)])
def test_a_fast_rhythm_keeps_all_its_beats(shared, data, tmp_path, form, speed):
    plain = mobiwave.ecg_waves(ptbxl(data, 7)).summary
    with pytest.warns(mobiwave.MobiwaveWarning, match="--time-scale"):
        fast = mobiwave.ecg_waves(export(shared, tmp_path, form, 7)).summary
    assert fast["n_beats"][0] == pytest.approx(speed * plain["n_beats"][0], abs=1)


@pytest.mark.parametrize(("animal", "time_scale"), [("mouse", 8), ("dog", 2), ("dog", 1)])
def test_the_beats_of_animals_are_found_in_true_time(data, animal, time_scale):
    path = data / "animals" / animal
    found = mobiwave.ecg_waves(path, time_scale=time_scale).beats["qrs_s"]
    true = marked_times(path)
    assert len(found) == pytest.approx(len(true), abs=2)
    assert share_near(true, found, 0.06 / time_scale) > 0.98


def test_a_mouse_is_not_miscounted_as_a_human(data):
    with pytest.raises(InputError, match=r"too fast.*--time-scale"):
        mobiwave.ecg_waves(data / "animals/mouse")
