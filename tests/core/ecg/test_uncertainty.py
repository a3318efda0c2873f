"""The intervals of `ecg-waves --confidence`."""

import numpy as np
import polars as pl
import pytest

from mobiwave.core.simulate import simulate_ecg
from tests.helpers import analyse

SIMULATED = simulate_ecg(10, 500, 70, noise=0.02, seed=1)


def test_intervals_cover_the_true_amplitudes_and_leave_the_estimates_alone():
    plain = analyse(SIMULATED.signals).waves
    waves = analyse(SIMULATED.signals, confidence=0.95).waves
    assert waves[plain.columns].equals(plain)
    inner = waves.filter(pl.col("segment").is_between(1, 9))
    truth = np.ravel([beat.A for beat in SIMULATED.beats[1:10]])
    assert ((inner["A_low"] <= truth) & (inner["A_high"] >= truth)).mean() > 0.9
    assert (inner["A_high"] - inner["A_low"]).median() < 0.5 * np.median(truth)


@pytest.mark.parametrize("options", [{}, {"per_channel": True}, {"beats": "median"}])
def test_every_wave_has_an_interval_around_its_estimate(options):
    x = SIMULATED.signals[:3, :2500].copy()
    x[1] = 0
    with pytest.warns(match="flat"):
        waves = analyse(x, confidence=0.9, **options).waves.drop_nulls("A")
    assert set(waves["channel"]) == {"I", "III"}
    for name in "M", "A", "omega":
        assert waves[name].is_between(waves[f"{name}_low"], waves[f"{name}_high"]).sum() == len(
            waves
        )
