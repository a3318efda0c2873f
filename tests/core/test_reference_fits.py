"""Against results of the paper's authors, of R's FMM, of fmmpy and of the AFD toolbox."""

import json

import numpy as np
import polars as pl
import pytest
from scipy.io import loadmat

from mobiwave import AfdFit, FmmFit, Restriction, fit_afd, fit_fmm
from tests.helpers import phases, r2, turn


def test_beats_reach_the_best_known_r2_and_beat_fmmpy(shared):
    known = pl.read_csv(shared / "data/beats-r2.csv")
    beats = (pl.read_csv(shared / f"data/beats/{name}.csv") for name in known["record"])
    ours = np.array([fit_fmm(beat.to_numpy().T).r2 for beat in beats])
    assert np.sum(ours > known["best_known"].to_numpy() - 0.001) >= 39
    assert (ours >= known["fmmpy_8_sweeps"].to_numpy()).all()


def test_boxes_cost_the_beats_no_more_than_they_cost_a_general_optimiser(shared):
    """0.98401 is the mean of bounded least squares on all parameters, from dozens of starts."""
    qrs = Restriction(alpha=(5.4, 6.2), omega=(0.01, 0.1))
    slow = Restriction((4.2, 5.4), omega=(0.05, 0.25)), Restriction((0, 3.14), omega=(0.1, 0.5))
    beats = (pl.read_csv(path) for path in (shared / "data/beats").glob("*.csv"))
    fits = [fit_fmm(beat, restrictions=[qrs, qrs, qrs, *slow]) for beat in beats]
    assert np.mean([fit.r2 for fit in fits]) > 0.98401 - 0.00005


@pytest.mark.parametrize("number", range(4))
def test_the_poles_of_experiment_2_are_recovered(shared, number):
    example = json.loads((shared / "data/cyclic-afd-examples.json").read_text())["examples"][number]
    (a, c), t = (np.array(example[key]) @ [1, 1j] for key in "ac"), phases(1024)
    x = AfdFit(a, np.append(0, c)).predict(t)
    if example["form"] == "kernels":
        x = (c @ (1 / (1 - a.conj()[:, None] * np.exp(1j * t)))).real
    assert np.abs(fit_fmm(x, len(a)).poles[:, None] - a).min(axis=0).max() < 1e-6


@pytest.mark.parametrize("name", ["ecgData", "neuronalSpike", "mouseGeneExp"])
def test_r2_peaks_and_shares_agree_with_r(shared, name):
    x = np.loadtxt(shared / f"data/fmm-r/{name}.csv", skiprows=1)
    for theirs in json.loads((shared / "data/fmm-r/fits.json").read_text())[name]:
        k, periods = theirs["settings"]["nback"], theirs["settings"]["nPeriods"]
        assert fit_fmm(x, k, periods=periods).r2 >= theirs["r2"] - 1e-4
        model = FmmFit(
            theirs["M"], *(np.atleast_1d(theirs[p]) for p in ("A", "alpha", "beta", "omega"))
        )
        assert turn(model.peaks, theirs["peaks"]["tpeakU"]).max() < 1e-9
        assert turn(model.troughs, theirs["peaks"]["tpeakL"]).max() < 1e-9
        np.testing.assert_allclose(model.predict(model.peaks), theirs["peaks"]["ZU"])
        shares = fit_fmm(x, poles=model.poles, periods=periods).r2_wave
        np.testing.assert_allclose(
            np.sort(shares), np.sort(np.ravel(theirs["r2_per_wave"])), atol=3e-4
        )


@pytest.mark.parametrize("name", ["m2_1ch", "m2_3ch"])
def test_core_afd_matches_the_toolbox_on_its_grid(shared, name):
    saved = loadmat(shared / f"data/afd-toolbox/{name}.mat")
    for x, theirs in zip(saved["signal"], saved["reconstruction"], strict=True):
        assert fit_afd(x, 5, grid=(0, 50)).r2 > r2(x, theirs) - 0.001
