"""Atrial and ventricular beats, and RMSSD, against the marked types of the records set aside.

    python benchmarks/beat_types.py [svdb] [mitdb]

Fusion and unclassified beats count neither way.
"""

from functools import partial

import common
import numpy as np
import scoring

import mobiwave
from training import split

SYMBOLS = {"atrial": list("SAaJ"), "ventricular": list("VE")}
NORMAL, UNJUDGED = list("NLRB"), list("FfQ?")
SPAN_S, FEWEST_STEPS = 300, 30
"""RMSSD is judged in the spans that have this many successive differences of NN intervals."""


def true_rmssd_ms(times, is_normal):
    nn_s = np.where(is_normal[1:] & is_normal[:-1], np.diff(times), np.nan)
    steps = np.diff(nn_s)
    if np.isfinite(steps).sum() < FEWEST_STEPS:
        return np.nan
    return 1000 * np.sqrt(np.nanmean(steps**2))


def score(path):
    """Return a record's detections by flag, and each span's RMSSD over that of the marked types."""
    result = mobiwave.ecg_waves(path, trend_window=SPAN_S)
    times, symbols = scoring.annotations(path, "atr")
    is_beat = np.isin(symbols, scoring.SYMBOLS["QRS"])
    times, symbols, found = times[is_beat], symbols[is_beat], result.beats["qrs_s"].to_numpy()
    marks, partners = scoring.matched(times, found)
    truth = np.full(len(found), "")
    truth[partners] = symbols[marks]

    detections = {}
    for flag, codes in SYMBOLS.items():
        flagged = truth[result.beats["flags"].fill_null("").str.contains(flag).to_numpy()]
        detections[flag] = scoring.Detection(
            hits=np.isin(flagged, codes).sum(),
            marked=np.isin(symbols, codes).sum(),
            detected=np.isin(flagged, UNJUDGED, invert=True).sum(),
        )
    spans = [found // SPAN_S == index for index in range(len(result.trend))]
    true_ms = np.array([true_rmssd_ms(found[span], np.isin(truth[span], NORMAL)) for span in spans])
    return detections, (result.trend["rmssd_ms"].to_numpy() / true_ms)[np.isfinite(true_ms)]


def beat_types(dataset):
    paths = split.records(dataset, set_aside=True)
    detections, ratios = zip(*map(score, paths), strict=True)
    rows = []
    for flag in SYMBOLS:
        total = scoring.Detection.total([each[flag] for each in detections])
        rows.append([flag, total.marked, f"{total.sensitivity:.1f}", f"{total.ppv:.1f}"])
    title = f"{dataset}, {len(paths)} records"
    common.show(title, ["flag", "marked", "sensitivity", "predictive value"], rows)
    ratios = np.concatenate(ratios)
    shares = [f"{100 * np.mean(holds):.1f}%" for holds in (ratios > 2, np.abs(ratios - 1) < 0.2)]
    header = ["spans", "over twice the truth", "within a fifth"]
    common.show(f"{title}: RMSSD", header, [[len(ratios), *shares]])


if __name__ == "__main__":
    parts = {dataset: partial(beat_types, dataset) for dataset in ("svdb", "mitdb")}
    common.run_chosen(parts, list(parts))
