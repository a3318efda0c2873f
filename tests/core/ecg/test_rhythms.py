"""Synthetic hearts, healthy and sick, whose true times are known."""

import numpy as np
import polars as pl
import pytest

from mobiwave import InputError, MobiwaveWarning
from sample_records.make import (
    BUNDLE_BLOCK,
    LEADS,
    P_WAVE,
    VENTRICULAR,
    VIEWS,
    Beat,
    add_wave,
    render,
    sinus,
)
from tests.helpers import analyse, turn

SECONDS = 20
T = np.arange(SECONDS * 500) / 500
RANDOM_RR = np.random.default_rng(0).uniform(0.45, 1.1, 40)
FIBRILLATION = np.outer(
    VIEWS @ [0.01, 0.04, -0.04], np.sin(2 * np.pi * np.cumsum(6.5 + np.sin(2.1 * T)) / 500)
)


def whole(beats, seconds=SECONDS):
    return [beat for beat in beats if beat.onset + beat.qt < seconds - 0.05]


def ventricular(onset):
    return Beat(onset, None, qrs=0.15, qt=0.42, shape=VENTRICULAR, t_sign=1.8)


def lone_p_waves(times):
    dipole = np.zeros((3, len(T)))
    for time in times:
        add_wave(dipole, T, time, 0.1, P_WAVE)
    return VIEWS @ dipole


def check(truth, x=None, tolerance_ms=18, **options):
    """Every beat is found, has a P wave only if it should, and has the true intervals."""
    result = analyse(render(truth, SECONDS, 500) if x is None else x, **options)
    beats = result.beats
    assert beats["qrs_s"].to_numpy() == pytest.approx(
        [b.onset + b.qrs / 2 for b in truth], abs=0.03
    )
    for column, name in ("pr_ms", "pr"), ("qrs_ms", "qrs"), ("qt_ms", "qt"):
        expected = 1000 * np.array([getattr(beat, name) for beat in truth], float)
        np.testing.assert_allclose(beats[column].to_numpy(), expected, atol=tolerance_ms)
    marks = (
        result.fiducials.drop_nulls()
        .group_by("segment", "channel")
        .agg(pl.concat_list("onset_s", "peak_s", "offset_s").alias("marks"))
    )
    for each in marks["marks"].to_list():
        assert (np.diff(each) >= 0).all()
        assert (np.diff(np.array(each)[:, 1]) > 0).all()
    return result


def flagged(result, word):
    return result.beats["flags"].fill_null("").str.contains(word).to_list()


@pytest.mark.parametrize("bpm", [30, 45, 70, 100, 140, 180, 220])
def test_sinus_rhythm_from_30_to_220_beats_a_minute(bpm):
    result = check(whole(sinus(SECONDS, bpm)), tolerance_ms=18 if bpm < 200 else 25)
    assert result.summary["heart_rate_bpm"][0] == pytest.approx(bpm, rel=0.01)
    assert not any(flagged(result, "ectopic|noisy|paced"))
    assert result.waves["A"].null_count() == 0


@pytest.mark.parametrize("fs", [100, 128, 250, 360, 1000])
@pytest.mark.parametrize("leads", [[1], [1, 10], list(range(12))])
def test_any_rate_and_number_of_leads(fs, leads):
    truth = whole(sinus(SECONDS))
    result = check(
        truth, render(truth, SECONDS, fs)[leads], fs=fs, labels=[LEADS[i] for i in leads]
    )
    assert result.summary["r2"][0] > 0.98


def test_each_label_sits_on_its_wave_in_every_beat():
    truth = whole(sinus(SECONDS))
    waves = check(truth).waves.filter(channel="II")
    centres = waves["center_s"].to_numpy().reshape(-1, 5) - np.c_[[b.onset for b in truth]]
    assert (np.diff(centres) > 0).all()
    assert (
        np.abs(centres - [-0.11, 0.022, 0.043, 0.062, 0.28]) < [0.04, 0.02, 0.01, 0.02, 0.04]
    ).all()
    assert turn(waves.filter(wave="R")["beta"].to_numpy(), np.pi).max() < 1


def test_windows_run_from_0_4_to_0_6_of_the_rr_and_qtc_is_fridericias():
    result = check(whole(sinus(SECONDS)))
    qrs, windows = result.beats["qrs_s"].to_numpy(), result.waves.filter(channel="I", wave="R")
    np.testing.assert_allclose(windows["start_s"][1:], qrs[1:] - 0.4 * np.diff(qrs), atol=0.0011)
    ends = windows["start_s"] + windows["duration_s"]
    np.testing.assert_allclose(ends[:-1], windows["start_s"][1:])
    beat = result.beats.row(3, named=True)
    assert beat["qtc_ms"] == pytest.approx(
        beat["qt_ms"] / (beat["rr_ms"] / 1000) ** (1 / 3), abs=0.01
    )


def test_a_ventricular_beat_is_flagged_and_has_no_p():
    truth = whole(sinus(SECONDS))
    truth[7] = ventricular(truth[7].onset - 0.33)
    result = check(truth)
    assert np.flatnonzero(flagged(result, "ectopic")).tolist() == [7]
    assert np.flatnonzero(flagged(result, "ventricular")).tolist() == [7]
    assert result.waves.filter(pl.col("A").is_null()).select("segment", "wave").unique().rows() == [
        (7, "P")
    ]


def test_a_premature_atrial_beat_is_flagged_and_keeps_its_p():
    truth = whole(sinus(SECONDS))
    truth[7] = truth[7]._replace(onset=truth[7].onset - 0.27)
    result = check(truth)
    assert np.flatnonzero(flagged(result, "ectopic")).tolist() == [7]
    assert not any(flagged(result, "ventricular"))


def test_bigeminy():
    truth = [
        beat for time in np.arange(0.6, 18, 1.7) for beat in (Beat(time), ventricular(time + 0.55))
    ]
    assert flagged(check(truth), "ectopic") == [False, True] * 11


def test_bundle_branch_block():
    wide = {"qrs": 0.15, "qt": 0.45, "shape": BUNDLE_BLOCK, "t_sign": -1.3}
    assert not any(flagged(check(whole([b._replace(**wide) for b in sinus(SECONDS)])), "ectopic"))


@pytest.mark.parametrize("qt", [0.55, 0.72])
def test_a_long_qt(qt):
    check(whole([beat._replace(qt=qt) for beat in sinus(SECONDS, 45)]), tolerance_ms=30)


def test_an_interposed_ventricular_beat_is_kept():
    truth = whole(sinus(SECONDS, 50))
    truth.insert(7, ventricular(truth[6].onset + 0.52))
    assert np.flatnonzero(flagged(check(truth), "ventricular")).tolist() == [7]


def test_first_degree_block():
    check(whole([beat._replace(pr=0.32) for beat in sinus(SECONDS, 60)]))


def test_wenckebach_block_has_a_pr_for_each_beat():
    sinus_times, delays = np.arange(0.4, 18.5, 0.85), [0.17, 0.25, 0.30, None] * 6
    truth = [Beat(time + pr, pr) for time, pr in zip(sinus_times, delays, strict=False) if pr]
    result = check(truth, render(truth, SECONDS, 500) + lone_p_waves(sinus_times[3::4]))
    assert result.beats["blocked_p"].to_list() == [0, 0, 0, *[1, 0, 0] * 5][: len(truth)]
    assert "blocked_p" in result.summary["flags"][0]


def test_complete_block_has_no_conducted_p():
    truth = [Beat(time, None, qt=0.45) for time in np.arange(0.8, 19, 1.55)]
    result = check(truth, render(truth, SECONDS, 500) + lone_p_waves(np.arange(0.1, 20, 0.71)), 20)
    assert result.summary["flags"][0] == "no_p;blocked_p"


def test_a_junctional_rhythm_has_no_p():
    result = check(whole([beat._replace(pr=None) for beat in sinus(SECONDS, 55)]))
    assert result.summary.select("pr_ms", "omega_P", "A_P_II").rows() == [(None, None, None)]
    assert result.fiducials.filter(wave="P")["peak_s"].is_null().all()


@pytest.mark.parametrize("start", [0, 10])
def test_atrial_fibrillation_has_no_p_from_its_start_on(start):
    truth = whole(sinus(start) + [Beat(start + t, None, qt=0.33) for t in np.cumsum(RANDOM_RR)])
    check(truth, render(truth, SECONDS, 500) + FIBRILLATION * (start < T), 25)


@pytest.mark.parametrize(("ratio", "qt"), [(2, 0.27), (4, 0.38)])
def test_flutter_waves_are_not_p(ratio, qt):
    truth = whole([Beat(time, None, qt=qt) for time in np.arange(0.5, 20, 0.21 * ratio)])
    saw = np.outer(VIEWS @ [0, 0.12, 0.05], np.interp(T / 0.21 % 1, [0, 0.7, 1], [1, -1, 1]))
    check(truth, render(truth, SECONDS, 500) + saw)


def test_pacing_spikes_are_flagged_and_take_no_label():
    truth = whole([ventricular(time) for time in np.arange(0.6, 20, 0.9)])
    x = render(truth, SECONDS, 500)
    for beat in truth:
        x[:, [round(beat.onset * 500) - 2, round(beat.onset * 500) - 90]] += np.c_[
            VIEWS @ [2, 3, 1]
        ]
    result = check(truth, x)
    assert all(flagged(result, "paced"))
    onsets = np.repeat([beat.onset for beat in truth], 4)
    assert (
        result.waves.filter(channel="II")["center_s"].drop_nulls().to_numpy() > onsets + 0.01
    ).all()


def test_a_biphasic_t_wave_is_fitted_as_one_wave():
    truth = whole([beat._replace(t_sign=0.0) for beat in sinus(SECONDS)])
    dipole = np.zeros((3, len(T)))
    lobes = [(0, 0.3, 0.6, [-0.1, -0.1, 0.15]), (0.4, 0.7, 1, [0.2, 0.15, -0.2])]
    for beat in truth:
        add_wave(dipole, T, beat.onset + 0.15, beat.qt - 0.15, lobes)
    assert check(truth, render(truth, SECONDS, 500) + VIEWS @ dipole).summary["r2"][0] > 0.97


def test_templates_follow_a_change_of_shape():
    wide = {"qrs": 0.15, "qt": 0.45, "shape": BUNDLE_BLOCK, "t_sign": -1.3}
    truth = whole([b._replace(**wide) if b.onset > 70 else b for b in sinus(150)], 150)
    result = check(truth, render(truth, 150, 250)[[0, 1, 6]], 20, fs=250, labels=["I", "II", "V1"])
    assert not any(flagged(result, "ectopic")[-50:])


def test_the_median_beat_stands_for_the_usual_morphology_and_is_quieter():
    truth = whole(sinus(70), 70)
    truth[7] = ventricular(truth[7].onset - 0.33)
    x = render(truth, 70, 500, noise=0.04)
    every, median = analyse(x), analyse(x, beats="median")
    assert median.beats["flags"].to_list() == ["median"]
    assert median.summary["n_beats"][0] == len(truth)
    assert median.summary["r2"][0] > every.summary["r2"][0] + 0.02
    for column in "pr_ms", "qrs_ms", "qt_ms":
        assert median.summary[column][0] == pytest.approx(every.summary[column][0], abs=8)
    assert (every.beats["qrs_s"] - median.beats["qrs_s"][0]).abs().min() < 0.005


def test_the_median_beat_of_fibrillation_has_no_p():
    truth = whole([Beat(t, None, qt=0.33) for t in np.cumsum(RANDOM_RR)])
    assert (
        analyse(render(truth, SECONDS, 500) + FIBRILLATION, beats="median").beats["pr_ms"][0]
        is None
    )


def test_each_lead_may_have_its_own_poles():
    x = render(sinus(10), 10, 500)
    shared, own = analyse(x), analyse(x, per_channel=True)
    assert shared.waves.filter(segment=2, wave="T")["alpha"].n_unique() == 1
    assert own.waves.filter(segment=2, wave="T")["alpha"].n_unique() == 12
    assert own.summary["r2"][0] > shared.summary["r2"][0]


@pytest.mark.parametrize(("column", "least"), [("pr_ms", 0.9), ("qrs_ms", 0.7), ("qt_ms", 0.9)])
def test_each_beat_has_its_own_intervals(column, least):
    name = column.removesuffix("_ms")
    truth = whole(sinus(SECONDS))
    truth[1::2] = [beat._replace(**{name: getattr(beat, name) + 0.02}) for beat in truth[1::2]]
    values = check(truth).beats[column].to_numpy()
    assert least * 20 < values[1::2].mean() - values[::2].mean() < 24


@pytest.mark.parametrize("beats", ["all", "median"])
def test_a_time_scale_gives_the_same_results_in_true_time(beats):
    x = render(whole(sinus(SECONDS)), SECONDS, 250)
    human, mouse = analyse(x, 250, beats=beats), analyse(x, 2000, time_scale=8, beats=beats)
    for table, columns in [
        ("beats", ["qrs_s", "rr_ms", "pr_ms", "qrs_ms", "qt_ms"]),
        ("fiducials", ["onset_s", "peak_s", "offset_s"]),
        ("waves", ["start_s", "duration_s", "center_s"]),
    ]:
        ours, slow = (getattr(each, table)[columns].to_numpy() for each in (mouse, human))
        np.testing.assert_allclose(8 * ours, slow, atol=0.01)
    np.testing.assert_allclose(mouse.waves["omega"], human.waves["omega"], rtol=1e-6)


def test_a_heart_too_fast_for_a_human_asks_for_a_time_scale():
    with pytest.raises(InputError, match=r"too fast.*--time-scale"):
        analyse(render(sinus(80), 80, 125)[:1], 1000)


def test_a_t_wave_that_fades_away_has_an_unsure_end():
    plain = whole(sinus(SECONDS))
    flat = [beat._replace(t_sign=0.02) for beat in plain]
    assert not any(flagged(analyse(render(plain, SECONDS, 500)[:2]), "unsure_t_end"))
    assert all(flagged(analyse(render(flat, SECONDS, 500, noise=0.02)[:2]), "unsure_t_end"))


def test_a_paced_beat_that_fits_poorly_is_noisy_too():
    truth = whole([ventricular(time) for time in np.arange(0.6, 20, 0.9)])
    x = render(truth, SECONDS, 500)
    for beat in truth:
        x[:, round(beat.onset * 500) - 2] += VIEWS @ [20, 30, 10]
    result = analyse(x)
    assert result.beats["r2"].max() < 0.6
    assert all(flagged(result, "paced"))
    assert all(flagged(result, "noisy"))


def test_a_newborn_is_told_the_time_scale_that_measures_it_right():
    truth = whole([Beat(time, 0.1, 0.06, 0.05, 0.26) for time in np.arange(0.3, 10, 0.4)], 10)
    x = render(truth, 10, 500)
    with pytest.warns(MobiwaveWarning, match="--time-scale, such as 1.5 for a newborn"):
        analyse(x)
    summary = analyse(x, time_scale=1.5).summary
    assert summary.select("pr_ms", "qrs_ms", "qt_ms").row(0) == pytest.approx(
        (100, 50, 260), abs=12
    )
