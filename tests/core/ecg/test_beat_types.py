"""Atrial and ventricular beats, and the variability that is left without them."""

import numpy as np
import pytest
import wfdb

import mobiwave
from mobiwave.core.ecg import beat_types, chunks
from mobiwave.core.ecg.beat_features import BeatFeatures
from sample_records.make import BUNDLE_BLOCK, LEADS, VENTRICULAR, Beat, render, sinus
from tests.helpers import analyse

pytestmark = pytest.mark.filterwarnings("ignore:.*not calibrated")


def heart(kinds, rr=0.85):
    """Synthetic beats: N in sinus rhythm, S early and resetting it, V early and leaving it be."""
    beats, due, last = [], 0.6, 0.0
    for kind in kinds:
        if kind == "N":
            beats.append(Beat(due))
            due += rr * (1 + 0.03 * np.sin(1.5 * due))
        elif kind == "S":
            beats.append(Beat(last + 0.66 * rr, pr=0.13, p=0.08, qt=0.36))
            due = beats[-1].onset + 1.1 * rr
        else:
            beats.append(Beat(last + 0.6 * rr, None, qrs=0.15, shape=VENTRICULAR, t_sign=1.8))
            due += rr
        last = beats[-1].onset
    return beats


def signal(beats, fs=500):
    return render(beats, beats[-1].onset + 0.7, fs)


def kinds_of(result):
    flags = [set((cell or "").split(";")) for cell in result.beats["flags"]]
    assert all("ectopic" in each for each in flags if each & {"atrial", "ventricular"})
    letters = {"ventricular": "V", "atrial": "S", "ectopic": "E"}
    return "".join(next((letters[w] for w in letters if w in each), "N") for each in flags)


@pytest.mark.parametrize(("fs", "leads"), [(500, slice(12)), (100, slice(12)), (128, slice(1, 2))])
@pytest.mark.parametrize(
    "kinds",
    ["NNNNSNNNVNNN", "NS" * 7 + "N", "NNS" * 9 + "NN", "NNNNNSSSSNNNNNNN", "NSNVNNSNVNSNNVN"],
)
def test_each_beat_gets_its_type_however_frequent_the_ectopic_ones_are(kinds, fs, leads):
    result = analyse(signal(heart(kinds), fs)[leads], fs, LEADS[leads])
    assert kinds_of(result) == kinds
    assert result.summary["n_atrial_beats"][0] == kinds.count("S")


def test_gain_sign_and_order_of_the_leads_change_no_type():
    kinds = "NNNNSNNNVNNN"
    assert kinds_of(analyse(-7 * signal(heart(kinds))[::-1], labels=LEADS[::-1])) == kinds


def test_variability_is_that_of_the_sinus_beats_among_frequent_atrial_ones():
    kinds = "NNNNSNSNNNS" * 5 + "NN"
    beats = heart(kinds)
    normal = np.array([kind == "N" for kind in kinds])
    nn_ms = np.where(normal[1:] & normal[:-1], 1000 * np.diff([b.onset for b in beats]), np.nan)
    trend = analyse(signal(beats)[:2], labels=LEADS[:2]).trend
    assert trend["rmssd_ms"][0] == pytest.approx(np.nanmean(np.diff(nn_ms) ** 2) ** 0.5, rel=0.1)
    assert trend["sdnn_ms"][0] == pytest.approx(np.nanstd(nn_ms, ddof=1), rel=0.1)


def test_fibrillation_is_not_a_series_of_atrial_beats():
    onsets = np.cumsum(np.random.default_rng(3).uniform(0.42, 1.1, 38))
    result = analyse(signal([Beat(onset, None, qt=0.34) for onset in onsets]))
    assert kinds_of(result) == "N" * len(onsets)
    assert result.trend["rmssd_ms"][0] > 200


def test_a_tachycardia_stays_ventricular_where_it_is_the_commonest_shape():
    slow = sinus(5)
    onsets = slow[-1].onset + 0.5 + 0.36 * np.arange(40)
    fast = [Beat(onset, None, qrs=0.15, qt=0.3, shape=VENTRICULAR, t_sign=1.8) for onset in onsets]
    assert kinds_of(analyse(signal(slow + fast))) == "N" * len(slow) + "V" * len(fast)


def test_one_bad_lead_makes_no_beat_ectopic():
    beats = sinus(20)
    x = signal(beats)[[1, 10]]
    x[1, 4000:6000] *= -3
    assert kinds_of(analyse(x, labels=["II", "V5"])) == "N" * len(beats)


def test_a_bundle_branch_block_that_comes_and_goes_is_not_ectopic():
    beats = sinus(20)
    beats[8:15] = [beat._replace(qrs=0.14, qt=0.42, shape=BUNDLE_BLOCK) for beat in beats[8:15]]
    assert kinds_of(analyse(signal(beats))) == "N" * len(beats)


@pytest.mark.parametrize(("record", "start"), [("pwave/231", 60), ("svdb/870", 0), ("svdb/877", 0)])
def test_real_holters_get_the_marked_types(shared, record, start):
    path = shared / "data" / record
    result = mobiwave.ecg_waves(path, start=start, stop=start + 180)
    marks = wfdb.rdann(str(path), "atr")
    is_beat = np.isin(marks.symbol, list("NRSV"))
    times = marks.sample[is_beat] / marks.fs
    nearest = np.abs(result.beats["qrs_s"].to_numpy()[:, None] - times).argmin(axis=1)
    marked = np.char.replace(np.array(marks.symbol)[is_beat][nearest], "R", "N")
    found = np.array(list(kinds_of(result)))
    assert np.mean(found[marked == "N"] == "N") > 0.97
    for kind in "SV":
        assert np.sum(found[marked == kind] == kind) >= 0.7 * np.sum(marked == kind) - 1


def test_the_edges_of_chunks_do_not_show(monkeypatch):
    x = signal(heart("NNSNNNVNSSSNNNNN" * 18), 128)[:2]
    whole = analyse(x, 128, LEADS[:2])
    monkeypatch.setattr(chunks, "CHUNK_BLOCKS", 3)
    in_chunks = analyse(x, 128, LEADS[:2])
    assert kinds_of(in_chunks) == kinds_of(whole)
    assert in_chunks.trend["rmssd_ms"][0] == pytest.approx(whole.trend["rmssd_ms"][0], abs=0.01)


def test_sinus_arrhythmia_is_not_atrial():
    onsets = np.cumsum(0.85 + 0.14 * np.sin(1.1 * np.arange(30)))
    assert kinds_of(analyse(signal([Beat(onset) for onset in onsets]))) == "N" * 30


def test_our_kernels_compute_what_was_trained():
    torch = pytest.importorskip("torch")
    from training.beat_types.examples import Batch, Example
    from training.beat_types.model import N_BY_BEAT, N_BY_LEAD, Classifier

    model, random, n_beats = (
        Classifier.load(beat_types.LAYERS.path).eval(),
        np.random.default_rng(0),
        9,
    )
    similarity = random.random((4, n_beats, n_beats))
    features = BeatFeatures(
        random.normal(0, 0.3, size=(N_BY_LEAD, 3, n_beats)),
        random.normal(0, 0.3, size=(N_BY_BEAT, n_beats)),
        similarity / similarity.sum(axis=1, keepdims=True),
    )
    example = Example("", "", features, np.ones((n_beats, 4)), np.ones(n_beats), (0, 0, 0))
    with torch.no_grad():
        expected = model(Batch.of([example]))[0, :n_beats].T
    np.testing.assert_allclose(np.log(beat_types.classify(features)), expected, atol=0.03)
