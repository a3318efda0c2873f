"""What goes wrong with recordings: gaps, loose leads, noise, and odd wiring."""

import numpy as np
import polars as pl
import polars.selectors as cs
import pytest

from mobiwave import InputError, MobiwaveWarning
from mobiwave.core.ecg import chunks
from sample_records.make import LEADS, render, sinus
from tests.helpers import analyse, turn

TRUTH = sinus(19.4)
TIMES = np.array([beat.onset + 0.045 for beat in TRUTH])
T = np.arange(10_000) / 500


@pytest.fixture
def x():
    return render(TRUTH, 20, 500)


def times(result):
    return result.beats["qrs_s"].to_numpy()


@pytest.mark.parametrize("leads", [1, 12])
def test_one_invalid_sample_costs_no_beat_and_is_not_fitted_across(x, leads):
    x[0, round(500 * (TIMES[5] + 0.2))] = np.nan
    result = analyse(x[:leads])
    assert times(result) == pytest.approx(TIMES, abs=0.01)
    assert result.beats["flags"].is_not_null().arg_true().to_list() == [5]
    assert result.waves.filter(segment=5, channel="I", wave="T")["A"][0] is None


def test_nothing_is_measured_across_a_gap_and_later_beats_keep_their_times(x):
    x[:, 3000:4500] = np.nan
    x[:, 4500:] += 5  # a filter that bridged the gap would ring
    result = analyse(x)
    assert times(result) == pytest.approx(TIMES[(TIMES < 6) | (TIMES > 9)], abs=0.01)
    assert result.beats.filter(pl.col("qrs_s") > 9)["rr_ms"][0] is None
    assert result.beats["rr_ms"].max() < 1000
    waves = result.waves
    assert ((waves["start_s"] + waves["duration_s"] < 6 + 1e-9) | (waves["start_s"] >= 9)).all()
    assert result.beats.filter(pl.col("flags").is_null())["r2"].min() > 0.97


def test_a_flat_start_has_no_beats(x):
    x[:, :2700] = 0.7
    assert times(analyse(x)) == pytest.approx(TIMES[TIMES > 5.4], abs=0.01)


def test_a_lead_that_comes_off_leaves_the_others(x):
    x[10, 3000:] = -3.0
    result = analyse(x)
    assert times(result) == pytest.approx(TIMES, abs=0.01)
    assert set(result.beats["flags"]) == {None, "missing"}
    late = result.waves.filter(pl.col("start_s") > 6, pl.col("A").is_null())
    assert set(late["channel"]) == {"V5"}


def test_drifting_noise_for_most_of_a_record_costs_no_beat_of_the_rest():
    x = render(TRUTH, 90, 250)[:1]
    x[:, 5000:] = x[0, 5000] + np.random.default_rng(0).normal(0, 0.02, 17_500).cumsum()
    found = times(analyse(x, 250))
    assert found[found < 19.5] == pytest.approx(TIMES, abs=0.01)


def test_a_loose_lead_that_only_hisses_has_no_beats():
    x = render([beat for beat in sinus(119) if not 20 < beat.onset < 100], 120, 250)[:1]
    found = times(analyse(x, 250))
    assert not ((found > 21) & (found < 99)).any()


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_dead_lead_is_left_out_with_a_warning(x, value):
    x[1] = value
    with pytest.warns(MobiwaveWarning, match="II: flat or missing"):
        result = analyse(x)
    assert times(result) == pytest.approx(TIMES, abs=0.01)
    assert set(result.waves["channel"]) == set(LEADS) - {"II"}


def test_heavy_noise_has_no_beats_and_those_around_it_are_not_flagged():
    x = render(sinus(600), 600, 250)[:2]
    x[:, 25_000:125_000] += np.random.default_rng(0).normal(0, 1.5, (2, 100_000))
    beats = analyse(x, 250).beats.with_columns(
        noisy=pl.col("flags").fill_null("").str.contains("noisy")
    )
    assert not beats["qrs_s"].is_between(101, 499).any()
    assert not beats.filter(~pl.col("qrs_s").is_between(95, 505))["noisy"].any()


@pytest.mark.parametrize("mains", [50.05, 60])
def test_mains_hum_changes_neither_beats_nor_intervals(x, mains):
    clean, hummed = analyse(x), analyse(x + 0.4 * np.sin(2 * np.pi * mains * T))
    assert times(hummed) == pytest.approx(TIMES, abs=0.01)
    for column in "pr_ms", "qrs_ms", "qt_ms":
        assert hummed.summary[column][0] == pytest.approx(clean.summary[column][0], abs=4)
    assert hummed.summary["r2"][0] < 0.5  # R² is against the signal as it is


@pytest.mark.parametrize(
    ("signal", "cause"),
    [
        (np.zeros(5000), "flat"),
        (np.sin(2 * np.pi * 50 * T), "no beats found"),
        (np.random.default_rng(0).normal(0, 0.3, 10_000), "noise"),
        (np.random.default_rng(0).normal(0, 0.02, 10_000).cumsum(), "noise"),
        (np.arange(50.0), "too short"),
    ],
)
def test_a_lead_without_beats_says_why(signal, cause):
    with pytest.raises(InputError, match=cause):
        analyse(signal[None])


@pytest.mark.parametrize("leads", [slice(None), [1]])
def test_inversion_keeps_the_times_and_shifts_beta_by_pi(x, leads):
    upright = analyse(x)
    x[leads] *= -1
    inverted = analyse(x)
    marks = ["onset_s", "peak_s", "offset_s"]
    np.testing.assert_allclose(inverted.fiducials[marks], upright.fiducials[marks], atol=1e-6)
    betas = (result.waves.filter(channel="II")["beta"].to_numpy() for result in (upright, inverted))
    assert turn(next(betas), next(betas) + np.pi).max() < 1e-6


@pytest.mark.parametrize("gain", [1e-3, 30])
@pytest.mark.filterwarnings("ignore:.*implausible")
def test_gain_and_offset_change_only_amplitudes(x, gain):
    plain, scaled = analyse(x), analyse(gain * (x + 2))
    np.testing.assert_allclose(scaled.waves["alpha"], plain.waves["alpha"], atol=1e-6)
    np.testing.assert_allclose(scaled.waves["A"], gain * plain.waves["A"], rtol=1e-4)


def test_beats_cut_by_the_ends_are_flagged_and_keep_their_rows(x):
    result = analyse(x[:, round(500 * (TIMES[0] - 0.1)) : round(500 * (TIMES[6] + 0.15))])
    assert result.beats["flags"].to_list() == ["edge", *[None] * 5, "edge"]
    assert result.waves["wave"].to_list() == list("PQRST") * 12 * 7
    absent = result.waves.filter(pl.col("A").is_null()).select("segment", "wave").unique()
    assert sorted(absent.rows()) == [(0, "P"), (6, "T")]


def test_the_order_and_spelling_of_leads_do_not_matter(x):
    plain = analyse(x).summary
    other = analyse(x[::-1], labels=[f"ECG {lead.lower()}-Ref" for lead in LEADS[::-1]]).summary
    assert other["flags"].equals(plain["flags"])
    numbers = ~cs.string()
    np.testing.assert_allclose(other.select(numbers), plain.select(numbers), atol=1e-6)


def test_no_lead_identity_is_made_up(x):
    summary = analyse(x[:2], labels=["ECG1", "MLII"]).summary
    assert summary.select("A_R_I", "A_R_II").rows() == [(None, None)]
    assert summary["omega_R"][0] > 0


def test_shares_add_up_and_the_beats_r2_is_the_mean_of_the_independent_leads(x):
    result = analyse(x)
    leads = (
        result.waves.filter(segment=3)
        .group_by("channel")
        .agg(pl.col("r2_wave").sum(), pl.col("r2").first())
    )
    np.testing.assert_allclose(leads["r2_wave"], leads["r2"])
    independent = leads.filter(~pl.col("channel").is_in(LEADS[2:6]))
    assert result.beats["r2"][3] == pytest.approx(independent["r2"].mean())


@pytest.mark.parametrize("fs", [100, 360])
def test_the_edges_of_chunks_do_not_show(monkeypatch, fs):
    x = render(sinus(200), 200, fs, noise=0.02)[:2]
    at_once = analyse(x, fs)
    monkeypatch.setattr(chunks, "CHUNK_BLOCKS", 1)
    in_chunks = analyse(x, fs)
    for name in "waves", "fiducials", "beats", "summary":
        ours, theirs = getattr(in_chunks, name), getattr(at_once, name)
        assert ours.select(pl.col(pl.String)).equals(theirs.select(pl.col(pl.String)))
        np.testing.assert_allclose(
            ours.drop(pl.col(pl.String)), theirs.drop(pl.col(pl.String)), atol=2e-3
        )
