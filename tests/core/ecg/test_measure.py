"""The ordinary measurements and the leads' faults, on synthetic ECGs whose truth is known."""

import numpy as np
import polars as pl
import pytest

from mobiwave.core.ecg.measure import quality
from sample_records import make
from tests.helpers import analyse

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BEAT = make.Beat(onset=0.0, pr=0.16, p=0.10, qrs=0.09, qt=0.39)
STEADY = [BEAT._replace(onset=0.6 + 0.9 * index) for index in range(10)]
LEAD_FAULTS = {"swapped_arms", "flat_lead", "noisy_lead", "clipped"}


def render(beats=STEADY, fs=500):
    return make.render(beats, 10, fs)


def summary_of(x, **options):
    return analyse(x, **options).summary.row(0, named=True)


def flags_of(x, **options):
    return set((summary_of(x, **options)["flags"] or "").split(";")) - {""}


def true_wave(pulses):
    """A wave in the 12 leads, finely sampled and without noise."""
    t = np.linspace(0, 1, 1001)
    dipole = np.zeros((3, len(t)))
    make.add_wave(dipole, t, 0, 1, pulses)
    return make.VIEWS @ dipole


def axis_deg(sizes):
    """The textbook formula, from leads I and aVF."""
    return np.degrees(np.arctan2(2 * sizes[5], np.sqrt(3) * sizes[0]))


@pytest.mark.parametrize("fs", [100, 250, 1000])
def test_global_intervals_and_axes_are_the_true_ones(fs):
    row = summary_of(render(fs=fs), fs=fs)
    assert row["pr_global_ms"] == pytest.approx(160, abs=12)
    assert row["qrs_global_ms"] == pytest.approx(90, abs=12)
    assert row["qt_global_ms"] == pytest.approx(390, abs=12)
    qrs = true_wave(make.NORMAL)
    assert row["qrs_axis_deg"] == pytest.approx(axis_deg(qrs.max(1) + qrs.min(1)), abs=3)
    assert row["p_axis_deg"] == pytest.approx(axis_deg(true_wave(make.P_WAVE).sum(1)), abs=4)
    assert row["t_axis_deg"] == pytest.approx(axis_deg(true_wave(make.T_WAVE).sum(1)), abs=3)


def test_any_two_limb_leads_give_the_axes_and_one_does_not():
    x = render()
    expected = summary_of(x)["t_axis_deg"]
    assert summary_of(x[[1, 4]], labels=["II", "aVL"])["t_axis_deg"] == pytest.approx(
        expected, abs=2
    )
    assert summary_of(-x)["t_axis_deg"] == pytest.approx(expected - 180, abs=1)
    assert summary_of(x[[1, 10]], labels=["II", "V5"])["qrs_axis_deg"] is None


def test_limb_leads_with_unlike_gains_give_no_axis():
    x = render()
    x[2] *= 5
    assert summary_of(x)["qrs_axis_deg"] is None


def test_a_time_scale_gives_true_times():
    human = analyse(render())
    mouse = analyse(render(), fs=4000, time_scale=8)
    for column in "qt_global_ms", "center_ms_T", "width_ms_R":
        assert 8 * mouse.summary[column][0] == pytest.approx(human.summary[column][0], rel=0.01)
    np.testing.assert_allclose(8 * mouse.leads["q_ms"], human.leads["q_ms"], atol=0.1)


def test_each_lead_has_its_true_deflections():
    leads = analyse(render()).leads
    qrs = true_wave(make.NORMAL)
    np.testing.assert_allclose(leads["r_amp"], qrs.max(axis=1), atol=0.03)
    troughs = np.minimum(leads["q_amp"], leads["s_amp"])
    np.testing.assert_allclose(troughs, qrs.min(axis=1), atol=0.03)
    np.testing.assert_allclose(leads["t_amp"], true_wave(make.T_WAVE)[:, 580], atol=0.015)
    assert leads["p_amp"][1] == pytest.approx(true_wave(make.P_WAVE)[1].max(), abs=0.015)
    np.testing.assert_allclose(leads["noise"][6:], 0.008, atol=0.004)

    v1, v6 = leads.row(6, named=True), leads.row(11, named=True)
    assert (v1["q_amp"], v1["q_ms"]) == (0, 0)
    assert v6["q_amp"] == pytest.approx(qrs[11, :300].min(), abs=0.015)
    assert v6["q_ms"] == pytest.approx(0.09 * np.sum(qrs[11, :450] < 0), abs=5)


def test_a_complex_without_an_r_is_a_q():
    downwards = [(0, 0.5, 1, [-1.0, -0.5, 0.0])]
    lead = analyse(render([beat._replace(shape=downwards) for beat in STEADY])).leads.row(
        0, named=True
    )
    assert (lead["q_amp"], lead["r_amp"], lead["s_amp"]) == pytest.approx((-0.75, 0, 0), abs=0.03)
    assert lead["q_ms"] == pytest.approx(90, abs=10)


def test_a_raised_st_segment_is_measured_from_the_level_before_the_qrs():
    x = render()
    t = np.arange(x.shape[1]) / 500
    for beat in STEADY:
        x[7] += np.interp(t - beat.onset, [0.04, 0.07, 0.25, 0.39], [0, 0.2, 0.2, 0])
    leads = analyse(x + 3.0).leads
    assert (leads["st_j"][7], leads["st_60"][7]) == pytest.approx((0.2, 0.2), abs=0.03)
    assert (leads["st_j"][0], leads["st_60"][0]) == pytest.approx((0, 0), abs=0.02)


def test_positions_and_widths_in_ms_do_not_follow_the_heart_rate():
    slow = summary_of(render([BEAT._replace(onset=0.6 + 1.2 * index) for index in range(8)]))
    fast = summary_of(render([BEAT._replace(onset=0.6 + 0.8 * index) for index in range(11)]))
    assert fast["omega_T"] / slow["omega_T"] == pytest.approx(1.5, abs=0.15)
    assert fast["width_ms_T"] == pytest.approx(slow["width_ms_T"], rel=0.1)
    for row in slow, fast:
        assert -160 < row["center_ms_P"] < -60
        assert 0 < row["center_ms_Q"] < row["center_ms_R"] < row["center_ms_S"] < 90
        assert row["center_ms_T"] == pytest.approx(165 + 0.58 * 225, abs=20)
    assert slow["qtc_bazett_ms"] == pytest.approx(slow["qt_ms"] / np.sqrt(1.2), abs=1)


def swap_arms(x):
    x[:6] = -x[0], x[2], x[1], x[4], x[3], x[5]


def flatten(x):
    x[8] = 0.0


def leave_amplifier_noise(x):
    x[8] = np.random.default_rng(1).normal(0, 0.002, x.shape[1])


def clip(x):
    x[8] = np.minimum(x[8], 0.4)


def put_noise(x):
    x[8] = np.random.default_rng(1).normal(0, 0.3, x.shape[1])


@pytest.mark.parametrize("options", [{}, {"beats": "median"}, {"per_channel": True}], ids=str)
@pytest.mark.parametrize(
    ("damage", "flag", "channels"),
    [
        (swap_arms, "swapped_arms", ["I", "II", "III", "aVR", "aVL"]),
        (flatten, "flat_lead", ["V3"]),
        (leave_amplifier_noise, "flat_lead", ["V3"]),
        (clip, "clipped", ["V3"]),
        (put_noise, "noisy_lead", ["V3"]),
    ],
)
def test_a_fault_is_named_with_its_leads(damage, flag, channels, options):
    x = render()
    damage(x)
    result = analyse(x, **options)
    assert set(result.summary["flags"][0].split(";")) & LEAD_FAULTS == {flag}
    assert result.leads["channel"].to_list() == make.LEADS
    flagged = result.leads.filter(pl.col("flags").is_not_null())
    assert flagged.select("channel", "flags").rows() == [(channel, flag) for channel in channels]
    assert result.summary["qrs_global_ms"][0] == pytest.approx(90, abs=12)


def test_swapped_arms_show_without_chest_leads_too():
    x = render()
    assert flags_of(x[:6]) == set()
    swap_arms(x)
    assert flags_of(x[:6]) == {"swapped_arms"}


@pytest.mark.parametrize("pr", [None, 0.16])
def test_a_paced_qrs_that_is_opposite_in_i_and_v6_is_no_swap(pr):
    beats = [beat._replace(pr=pr, qrs=0.16, qt=0.44, shape=make.BUNDLE_BLOCK) for beat in STEADY]
    x = render(beats)
    without_p = render([beat._replace(pr=None) for beat in beats])
    x[10:] -= 2 * without_p[10:]  # as from the right ventricle's apex
    assert "swapped_arms" not in flags_of(x)


def test_swapped_arms_show_in_p_where_the_qrs_is_wide():
    x = render([beat._replace(qrs=0.16, qt=0.44, shape=make.BUNDLE_BLOCK) for beat in STEADY])
    swap_arms(x)
    assert "swapped_arms" in flags_of(x)


def test_a_faulty_limb_lead_does_not_move_the_axis():
    x = render()
    expected = summary_of(x)["qrs_axis_deg"]
    x[0] = np.minimum(x[0], 0.3)
    x[2] = np.random.default_rng(1).normal(0, 0.3, x.shape[1])
    assert summary_of(x)["qrs_axis_deg"] == pytest.approx(expected, abs=3)


@pytest.mark.parametrize("gain", [1, -1, 1e-3, 1e3])
def test_a_sound_record_has_no_flag_at_any_gain(gain):
    assert flags_of(gain * render()) == set()


def test_what_only_looks_like_a_rail_is_not_clipping():
    exact = make.render([BEAT._replace(onset=0.6)], 1.2, 500, noise=0, drift=0)
    assert not quality.clipped_leads(np.tile(exact, 25), 500).any()
    assert not quality.clipped_leads(np.round(render() / 0.02) * 0.02, 500).any()
    padded = np.pad(render(), ((0, 0), (0, 100)), constant_values=3.0)
    assert not quality.clipped_leads(padded, 500).any()


def test_the_rhythm_is_described():
    onsets = np.cumsum([0.6, 0.62, 0.95, 0.7, 1.1, 0.58, 0.85, 0.66, 1.0, 0.72, 0.9])
    row = summary_of(render([BEAT._replace(onset=at, pr=None, qt=0.34) for at in onsets]))
    assert row["flags"] == "no_p;irregular"
    assert (row["pr_global_ms"], row["p_axis_deg"], row["center_ms_P"]) == (None, None, None)
    assert "few_good_beats" in flags_of(render()[:, :1100])
