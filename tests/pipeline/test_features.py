"""The `features` table, against the paper's formula and against a synthetic ECG."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import mobiwave
from mobiwave.io.tables import schema
from mobiwave.pipeline.tables import features
from sample_records import make
from tests.helpers import ECG, analyse, fmm, run, table

DURATION_MS, ONSET_MS = 900, 300


@pytest.fixture(scope="module")
def model():
    """A row of `summary` with made-up waves, and its curve by the paper's formula."""
    random = np.random.default_rng(0)
    center_ms = np.array([-110, 12, 40, 65, 290])
    omega = np.array([0.08, 0.02, 0.03, 0.025, 0.14])
    alpha = 2 * np.pi * (ONSET_MS + center_ms) / DURATION_MS - np.pi
    size, beta = random.uniform(0.05, 0.6, (12, 5)), random.uniform(0, 2 * np.pi, (12, 5))
    summary = {"record": "made up", "rr_ms": 880.0}
    for k, wave in enumerate("PQRST"):
        summary[f"center_ms_{wave}"] = center_ms[k]
        summary[f"omega_{wave}"] = omega[k]
        summary[f"width_ms_{wave}"] = 4 * np.arctan(omega[k]) * DURATION_MS / (2 * np.pi)
        for i, lead in enumerate(make.LEADS):
            summary[f"A_{wave}_{lead}"], summary[f"beta_{wave}_{lead}"] = size[i, k], beta[i, k]

    def level(times_ms):
        t = 2 * np.pi * (ONSET_MS + np.append(-10, times_ms)) / DURATION_MS
        x = np.array([fmm(t, np.c_[size[i], alpha, beta[i], omega]) for i in range(12)])
        return x[:, 1:] - x[:, :1]

    return summary, level


def row_of(summary):
    return features.table(summary).frame().row(0, named=True)


def test_every_column_follows_from_the_papers_formula(model):
    summary, level = model
    times_ms = np.arange(0, 161, 4)
    qrs, t = level(times_ms), level(290)[:, 0]
    high, low, area = qrs.max(axis=1), qrs.min(axis=1), qrs.sum(axis=1)
    r, s = dict(zip(make.LEADS, high, strict=True)), dict(zip(make.LEADS, -low, strict=True))
    speed, between_ms = np.linalg.norm(np.diff(qrs), axis=0), times_ms[1:] - 2
    per_lead = {
        "qrs_max": high,
        "qrs_min": low,
        "t_level": t,
        "qrs_upright_ratio": high / (high - low),
        "qrs_initial_ratio": level(30)[:, 0] / (high - low),
        "t_to_qrs_ratio": t / (high - low),
        **{f"level_{ms}ms": level(ms)[:, 0] for ms in schema.LEVEL_TIMES_MS},
    }
    for wave in "PQRST":
        size = np.array([summary[f"A_{wave}_{lead}"] for lead in make.LEADS])
        beta = np.array([summary[f"beta_{wave}_{lead}"] for lead in make.LEADS])
        per_lead[f"height_{wave}"] = size * (np.cos(beta + np.pi) - np.cos(beta))
        per_lead[f"skew_{wave}"] = size * (np.cos(beta - np.pi / 2) - np.cos(beta + np.pi / 2))
    expected = {
        **{name: value for name, value in summary.items() if "_ms" in name or name == "record"},
        **{f"{n}_{lead}": v[i] for n, v in per_lead.items() for i, lead in enumerate(make.LEADS)},
        "has_p": 1,
        "voltage_sokolow_lyon": s["V1"] + max(r["V5"], r["V6"]),
        "voltage_cornell": r["aVL"] + s["V3"],
        "voltage_gubner": r["I"] + s["III"],
        "voltage_precordial": high[6:].max() - low[6:].min(),
        "voltage_total": np.ptp(qrs, axis=1).sum(),
        "qrs_leftward": np.cos(np.arctan2(area[5], area[0])),
        "qrs_downward": np.sin(np.arctan2(area[5], area[0])),
        "qrs_t_cosine": area @ t / np.sqrt((area @ area) * (t @ t)),
        "qrs_spread_ms": np.sqrt(np.cov(between_ms, aweights=speed, ddof=0)),
        **{
            f"qrs_share_after_{ms}ms": speed[between_ms > ms].sum() / speed.sum()
            for ms in (80, 100, 120)
        },
    }
    assert row_of(summary) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("wave", "PT")
def test_an_absent_wave_is_zeros_so_that_a_regression_takes_the_row(model, wave):
    row = row_of({name: value for name, value in model[0].items() if f"_{wave}" not in name})
    assert None not in row.values()
    assert {value for name, value in row.items() if f"_{wave}" in name} == {0}
    assert (row["has_p"], row["t_level_II"] == 0) == (wave != "P", wave == "T")


@pytest.mark.filterwarnings("error")
def test_what_was_not_measured_is_empty(model):
    row = row_of({name: value for name, value in model[0].items() if not name.endswith("_V1")})
    empty = {name for name, value in row.items() if value is None}
    sums = {"voltage_sokolow_lyon", "voltage_precordial", "voltage_total"}
    assert empty == {name for name in row if name.endswith("_V1")} | sums
    assert set(row_of({"record": "no good beats"}).values()) == {"no good beats", None}


def test_the_levels_are_those_of_the_signal():
    beats = make.sinus(10)
    row = analyse(make.render(beats, 10, 500)).features.row(0, named=True)
    clean = make.render(beats, 10, 1000, noise=0, drift=0)
    for ms in 120, 200, 250, 300:
        true = np.median([clean[:, round(1000 * beat.onset) + ms] for beat in beats[:-1]], axis=0)
        assert [row[f"level_{ms}ms_{lead}"] for lead in make.LEADS] == pytest.approx(true, abs=0.08)
    highest = np.median([clean[:, round(1000 * b.onset) :][:, :160].max(1) for b in beats], axis=0)
    assert [row[f"qrs_max_{lead}"] for lead in make.LEADS] == pytest.approx(highest, abs=0.1)


@pytest.mark.parametrize("beats", ["all", "median"])
def test_a_folder_has_the_table_only_if_asked(here, beats):
    expected = mobiwave.ecg_waves(ECG, beats=beats).features
    assert table("ecg-waves", ECG, "--table", "features", "--beats", beats).equals(expected)
    run("ecg-waves", ECG, "--out-dir", "out", "--beats", beats)
    assert not Path("out/features.csv").exists()
    run("ecg-waves", ECG, "--out-dir", "out", "--beats", beats, "--resume", "--tables", "features")
    assert pl.read_csv("out/features.csv").equals(expected)
