"""The columns of the model, on a synthetic ECG that is five Möbius waves in white noise.

Every beat is the same, so the scatter of the estimates is the truth for their standard errors.
"""

from functools import cache

import numpy as np
import pytest
from scipy.stats import norm

import mobiwave
from mobiwave.io.tables.schema import LABELS, LATE_QRS_TIMES_MS, LEVEL_TIMES_MS, PARAMETERS, TABLES
from sample_records.make import LEADS
from tests.columns.truth import Holds, Near, truth
from tests.helpers import fmm, phases

FS, N_SAMPLES, N_BEATS, NOISE_MV, LEVEL = 500, 400, 36, 0.01, 0.9
START_S, RR_S = 100.0, N_SAMPLES / FS
CENTRES_S = 0.4 * RR_S + np.array([-0.15, -0.026, 0.0, 0.028, 0.26])
"""From the start of the beat's window, which lies 0.4 RR before R."""
ALPHA = (2 * np.pi * CENTRES_S / RR_S + np.pi) % (2 * np.pi)
OMEGA = np.pi * np.array([0.026, 0.009, 0.011, 0.010, 0.045]) / RR_S
HEIGHTS_MV = np.array(
    [
        [0.11, -0.22, 0.95, -0.25, 0.25],
        [0.17, -0.31, 1.45, -0.40, 0.35],
        [0.08, -0.15, 0.60, -0.18, 0.13],
        [-0.14, 0.26, -1.20, 0.33, -0.30],
        [0.07, -0.13, 0.65, -0.14, 0.20],
        [0.12, -0.20, 1.05, -0.29, 0.22],
        [0.09, 0.35, -0.55, -0.45, -0.16],
        [0.13, 0.45, -0.35, -0.70, 0.56],
        [0.10, 0.18, 0.75, -0.62, 0.51],
        [0.15, -0.17, 1.60, -0.55, 0.46],
        [0.16, -0.38, 1.70, -0.50, 0.40],
        [0.14, -0.28, 1.30, -0.21, 0.28],
    ]
)
A = np.abs(HEIGHTS_MV) / 2
BETA = (np.pi * (HEIGHTS_MV > 0) + 0.25 * np.cos(np.arange(60).reshape(12, 5))) % (2 * np.pi)


def waves_at(t):
    """Each wave alone, as (leads, waves, phases)."""
    return np.array(
        [
            [fmm(t, [wave], level=0) for wave in zip(sizes, ALPHA, skews, OMEGA, strict=True)]
            for sizes, skews in zip(A, BETA, strict=True)
        ]
    )


BEAT = waves_at(phases(N_SAMPLES)).sum(axis=1)
R2 = BEAT.var(axis=1) / (BEAT.var(axis=1) + NOISE_MV**2)
R2_OF_BEAT = R2[[0, 1, *range(6, 12)]].mean()
QRS_ONSET_S = CENTRES_S[1] - 0.022
"""A Möbius wave has no onset. This is where Q has fallen to a seventh of its height."""
M = -BEAT[:, round((QRS_ONSET_S - 0.03) * FS) : round((QRS_ONSET_S - 0.01) * FS)].mean(axis=1)
"""The baseline is the level in the 20 ms before the earliest lead's QRS."""

FINE = phases(8000)
PEAKS_S, TROUGHS_S = (
    pick(waves_at(FINE), -1) * RR_S / len(FINE) for pick in (np.argmax, np.argmin)
)
WIDTHS_S = RR_S * np.array(
    [np.mean(fmm(FINE, [(1, 0, np.pi, omega)], level=0) > 0) for omega in OMEGA]
)


def forward_selection(x):
    """What each wave adds to a lead's R² as they enter a regression, the most useful first."""
    angles = 2 * np.arctan(OMEGA[:, None] * np.tan((phases(N_SAMPLES) - ALPHA[:, None]) / 2))

    def explained(waves):
        design = np.vstack([np.ones(N_SAMPLES), np.cos(angles[waves]), np.sin(angles[waves])]).T
        return (design @ np.linalg.lstsq(design, x)[0]).var() / (x.var() + NOISE_MV**2)

    gains, chosen = np.zeros(5), []
    while rest := [wave for wave in range(5) if wave not in chosen]:
        chosen.append(max(rest, key=lambda wave: explained([*chosen, wave])))
        gains[chosen[-1]] = explained(chosen) - gains.sum()
    return gains


@cache
def mobius_heart():
    x = np.tile(BEAT, N_BEATS)
    x += np.random.default_rng(0).normal(0, NOISE_MV, x.shape)
    record = mobiwave.Record(x, FS, LEADS, ["mV"] * 12, name="mobius", start_s=START_S)
    return mobiwave.run(
        "ecg-waves", record, tables=list(TABLES["ecg-waves"]), penalty=0, confidence=LEVEL
    )


def rows(values):
    """Spread values over the rows of `waves`: (beats, leads, waves)."""
    return np.broadcast_to(values, (N_BEATS, 12, 5)).ravel()


def by_beat(column):
    return np.reshape(column, (N_BEATS, 12, 5))


def typically(true, within, *, is_angle=False, offsets=0.0):
    """The median error over the beats is small, in every lead and wave."""

    def statement(values, _):
        errors = by_beat(values) - offsets - true
        if is_angle:
            errors = np.angle(np.exp(1j * errors))
        np.testing.assert_array_less(np.abs(np.median(errors, axis=0)) / within, 1)

    return Holds(statement)


@truth("waves", mobius_heart)
def waves():
    starts_s = START_S + RR_S * np.arange(N_BEATS)[:, None, None]
    upright = HEIGHTS_MV > 0
    # The far extreme of a narrow wave is too flat to have a time.
    near_s = 0.002
    return {
        "record": "mobius",
        "segment": rows(np.arange(N_BEATS)[:, None, None]),
        "channel": rows(np.array(LEADS)[:, None]),
        "wave": rows(LABELS),
        "M": typically(M[:, None], 0.02),
        "A": typically(A, 0.03 * A),
        "alpha": typically(ALPHA, 0.02, is_angle=True),
        "beta": typically(BETA, 0.06, is_angle=True),
        "omega": typically(OMEGA, 0.03 * OMEGA),
        "center_s": typically(CENTRES_S, 0.001, offsets=starts_s),
        "peak_s": typically(PEAKS_S, np.where(upright, near_s, np.inf), offsets=starts_s),
        "trough_s": typically(TROUGHS_S, np.where(upright, np.inf, near_s), offsets=starts_s),
        "width_s": typically(WIDTHS_S, 0.03 * WIDTHS_S),
        "r2_wave": typically([forward_selection(lead) for lead in BEAT], 0.01),
        "r2": typically(R2[:, None], 0.15 * (1 - R2[:, None])),
        "start_s": Near(rows(starts_s), 0.0021),
        "duration_s": Near(RR_S, 0.0021),
        "n_samples": Near(N_SAMPLES, 1),
        "unit": "mV",
    }


def standard_error(name):
    """The estimates also scatter with the baseline's error, which a standard error leaves out."""

    def statement(errors, table):
        estimates = by_beat(table[name].to_numpy())
        scatter = np.unwrap(estimates, axis=0).std(axis=0, ddof=1)
        assert 0.6 < np.median(by_beat(errors).mean(axis=0) / scatter) < 1.15

    return Holds(statement)


def limit(name, side):
    """At so little noise, a limit lies the normal quantile of standard errors from the estimate."""

    def statement(limits, table):
        distances = (limits - table[name].to_numpy()) / table[f"{name}_se"].to_numpy()
        assert np.median(distances) == pytest.approx(side * norm.ppf((1 + LEVEL) / 2), rel=0.05)

    return Holds(statement)


@truth("waves", mobius_heart)
def confidence():
    columns = {}
    for name in PARAMETERS:
        columns[f"{name}_se"] = standard_error(name)
        columns[f"{name}_low"] = limit(name, -1)
        columns[f"{name}_high"] = limit(name, 1)
    return columns


@truth("beats", mobius_heart)
def beats():
    return {"r2": Near(R2_OF_BEAT, 0.2 * (1 - R2_OF_BEAT))}


@truth("leads", mobius_heart)
def leads():
    return {"r2": Near(R2, 0.15 * (1 - R2)), "noise": Near(NOISE_MV, 0.1 * NOISE_MV)}


def centres_and_widths():
    columns = {}
    for wave, label in enumerate(LABELS):
        columns[f"center_ms_{label}"] = Near(1000 * (CENTRES_S[wave] - QRS_ONSET_S), 8)
        columns[f"width_ms_{label}"] = Near(1000 * WIDTHS_S[wave], 30 * WIDTHS_S[wave])
    return columns


@truth("summary", mobius_heart)
def summary():
    columns = {"r2": Near(R2_OF_BEAT, 0.1 * (1 - R2_OF_BEAT)), **centres_and_widths()}
    for wave, label in enumerate(LABELS):
        columns[f"alpha_{label}"] = Near(ALPHA[wave], 0.02, is_angle=True)
        columns[f"omega_{label}"] = Near(OMEGA[wave], 0.03 * OMEGA[wave])
        for row, lead in enumerate(LEADS):
            columns[f"A_{label}_{lead}"] = Near(A[row, wave], 0.03 * A[row, wave])
            columns[f"beta_{label}_{lead}"] = Near(BETA[row, wave], 0.06, is_angle=True)
    return columns


@cache
def features_of_the_curve(r_ms):
    """The features of the true beat, whose QRS onset is taken to lie `r_ms` before R."""

    def levels(times_ms):
        t = (np.append(-10, times_ms) - r_ms) / 1000 + CENTRES_S[2]
        curve = waves_at(2 * np.pi * t / RR_S).sum(axis=1)
        return curve[:, 1:] - curve[:, :1]

    qrs, t_level = levels(np.arange(0, 161, 4)), levels(r_ms + 260)[:, 0]
    r, s, area = qrs.max(axis=1), -qrs.min(axis=1), qrs.sum(axis=1)
    per_lead = {f"level_{ms}ms": levels(ms)[:, 0] for ms in LEVEL_TIMES_MS}
    per_lead |= {"qrs_max": r, "qrs_min": -s, "t_level": t_level, "qrs_upright_ratio": r / (r + s)}
    per_lead["qrs_initial_ratio"] = per_lead["level_30ms"] / (r + s)
    per_lead["t_to_qrs_ratio"] = t_level / (r + s)
    for wave, label in enumerate(LABELS):
        per_lead[f"height_{label}"] = -2 * (A * np.cos(BETA))[:, wave]
        per_lead[f"skew_{label}"] = 2 * (A * np.sin(BETA))[:, wave]

    times_ms, speed = np.arange(2, 160, 4), np.linalg.norm(np.diff(qrs), axis=0)
    axis = np.arctan2(area[5], area[0])
    columns = {
        "voltage_sokolow_lyon": s[6] + max(r[10], r[11]),
        "voltage_cornell": r[4] + s[8],
        "voltage_gubner": r[0] + s[2],
        "voltage_precordial": max(r[6:]) + max(s[6:]),
        "voltage_total": sum(r + s),
        "qrs_leftward": np.cos(axis),
        "qrs_downward": np.sin(axis),
        "qrs_t_cosine": area @ t_level / np.linalg.norm(area) / np.linalg.norm(t_level),
        "qrs_spread_ms": np.sqrt(np.cov(times_ms, aweights=speed, ddof=0)),
    }
    for ms in LATE_QRS_TIMES_MS:
        columns[f"qrs_share_after_{ms}ms"] = speed[times_ms > ms].sum() / speed.sum()
    for name, values in per_lead.items():
        columns |= {f"{name}_{lead}": value for lead, value in zip(LEADS, values, strict=True)}
    return columns


@truth("features", mobius_heart)
def features():
    def of_the_curve(name):
        def statement(values, table):
            true = features_of_the_curve(table["center_ms_R"].item())[name]
            assert values.item() == pytest.approx(true, rel=0.02, abs=0.015)

        return Holds(statement)

    return {
        "record": "mobius",
        "rr_ms": Near(1000 * RR_S, 0.2),
        "has_p": 1,
        **centres_and_widths(),
        **{name: of_the_curve(name) for name in features_of_the_curve(r_ms=50)},
    }
