"""Score episodes on the records that are set aside: rhythm.py [PART ...]

benchmarks/beat_types.py scores atrial and ventricular beats, and the variability.
"""

import common  # isort: skip

import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
import polars as pl
import scoring
import wfdb
from common import DATA, show

import mobiwave
from training import split

ALARM_S, SILENCE_S = 16, 3.5
"""An alarm is judged by the end of its record. An asystole has to leave such a silence there."""
NOISE_START_S, NOISE_S = 500, 300
"""The noise crosses the edge of a chunk."""
CLEAN = "ptbxl-more", "chapman", "ludb", "qtdb", "mitdb", "svdb"
NOISY = "cinc2017", "tele", "cinc2014"
LOST = "unreadable", "disorganised"

warnings.simplefilter("ignore", mobiwave.MobiwaveWarning)


class Found(NamedTuple):
    qrs_s: np.ndarray
    good: np.ndarray
    episodes: list[tuple[float, float, str]]
    """The start, the duration and the kind of each."""
    heart_rate_bpm: float

    def during(self, times_s, *kinds):
        """Whether each time lies in an episode of one of these kinds."""
        return within(times_s, [(at, at + s) for at, s, kind in self.episodes if kind in kinds])

    def seconds(self, *kinds):
        return sum(duration_s for _, duration_s, kind in self.episodes if kind in kinds)


def records(dataset):
    return split.records(dataset, set_aside=True)


def analyse(record):
    """A record that is refused has no beats and no episodes."""
    try:
        tables = mobiwave.run("ecg-waves", [record], tables=["beats", "summary", "episodes"])
    except mobiwave.InputError:
        return Found(np.empty(0), np.empty(0, bool), [], np.nan)
    beats = tables["beats"]
    bad = beats["flags"].fill_null("").str.contains("edge|noisy|ectopic")
    return Found(
        qrs_s=beats["qrs_s"].to_numpy(),
        good=~bad.to_numpy(),
        episodes=tables["episodes"].select("start_s", "duration_s", "kind").rows(),
        heart_rate_bpm=tables["summary"]["heart_rate_bpm"].to_numpy()[0],
    )


def within(times_s, spans, margin_s=0.0):
    inside = np.zeros(len(times_s), bool)
    for start_s, stop_s in spans:
        inside |= (times_s >= start_s - margin_s) & (times_s < stop_s + margin_s)
    return inside


def duration_s(path):
    header = wfdb.rdheader(str(path))
    return header.sig_len / header.fs


def fibrillation_counts(path):
    """Seconds and beats in and outside the marks of fibrillation, less a second at each mark."""
    found = analyse(path)
    times_s, symbols = scoring.annotations(path, "atr")
    spans = list(zip(times_s[symbols == "["], [*times_s[symbols == "]"], np.inf], strict=False))
    seconds = np.arange(0.5, duration_s(path))
    inside, outside = seconds[within(seconds, spans, -1)], seconds[~within(seconds, spans, 1)]
    true_s, found_s = (
        each[~within(each, spans)] for each in (times_s[symbols == "N"], found.qrs_s)
    )
    is_fast = np.diff(true_s, prepend=-1) < 0.3
    hits = scoring.matched(true_s, found_s)[0]
    return Counter(
        inside=len(inside),
        in_episode=found.during(inside, *LOST, "ventricular_run").sum(),
        named=found.during(inside, "disorganised").sum(),
        good=within(found.qrs_s[found.good], spans, -1).sum(),
        outside=len(outside),
        misnamed=found.during(outside, "disorganised").sum(),
        beats=len(true_s) + len(found_s),
        pairs=len(hits),
        fast=is_fast.sum(),
        fast_found=is_fast[hits].sum(),
    )


def fibrillation():
    total = sum(map(fibrillation_counts, records("cudb")), Counter())
    rows = [
        ("fibrillation in an episode, %", 100 * total["in_episode"] / total["inside"]),
        ("fibrillation that is `disorganised`, %", 100 * total["named"] / total["inside"]),
        ("good beats in a minute of it", 60 * total["good"] / total["inside"]),
        ("other time that is `disorganised`, %", 100 * total["misnamed"] / total["outside"]),
        ("QRS F1 in that time", 200 * total["pairs"] / total["beats"]),
        ("beats with RR under 300 ms that are found, %", 100 * total["fast_found"] / total["fast"]),
    ]
    title = f"CUDB, {len(records('cudb'))} records with {total['inside']} s of fibrillation"
    show(title, ["", "mobiwave"], [(name, f"{value:.2f}") for name, value in rows])


def shows_alarm(path, alarm, is_true):
    found, end_s = analyse(path), duration_s(path)
    times_s = np.arange(end_s - ALARM_S, end_s, 0.25)
    if alarm == "ventricular":
        return found.during(times_s, "ventricular_run", "disorganised").any()
    if not is_true:
        return found.during(times_s, "pause").any()
    edges_s = [times_s[0], *found.qrs_s[found.qrs_s > times_s[0]], end_s]
    return np.diff(edges_s).max() > SILENCE_S and found.during(times_s, "pause", "unreadable").any()


def alarms():
    labels = {name: row for name, *row in pl.read_csv(DATA / "cinc2015/labels.csv").iter_rows()}
    shown = {}
    for path in records("cinc2015"):
        name, is_true = labels[path.name]
        if (alarm := name.partition("_")[0]) in ("asystole", "ventricular"):
            shown.setdefault((alarm, is_true), []).append(shows_alarm(path, alarm, is_true))
    rows = [(*key, len(each), sum(each)) for key, each in sorted(shown.items())]
    show("CinC 2015", ["alarm", "true", "records", "shown as an episode"], rows)


def noises(fs):
    """Five minutes of each kind in mV. The recorded motion is from the part that is set aside."""
    random, n = np.random.default_rng(0), round(NOISE_S * fs)
    hiss = random.normal(size=(2, n))
    hum = np.sin(2 * np.pi * 60 / fs * np.arange(n) + np.array([[0], [1]]))
    motion = mobiwave.read(DATA / "noise/em").signals[:, -n:]
    return {"hiss": 0.02 * hiss, "hum": 0.5 * hum + 0.005 * hiss, "electrode motion": motion}


def noise():
    """Put noise into each record, without taking a beat away: the rate should stay as it is."""
    errors = {}
    for path in records("mitdb"):
        record = mobiwave.read(path)
        plain, at = analyse(record), round(NOISE_START_S * record.fs)
        for kind, samples in noises(record.fs).items():
            x = np.hstack([record.signals[:, :at], samples, record.signals[:, at:]])
            found = analyse(mobiwave.Record(x, record.fs, record.channels, record.units))
            seconds = np.arange(0.5, x.shape[1] / record.fs)
            is_noise = within(seconds, [(NOISE_START_S, NOISE_START_S + NOISE_S)])
            wrong_s = (found.during(seconds, "unreadable") != is_noise).sum()
            moved = abs(found.heart_rate_bpm - plain.heart_rate_bpm)
            errors.setdefault(kind, []).append((moved, wrong_s))
    rows = [(kind, *np.max(each, axis=0).round(2)) for kind, each in errors.items()]
    header = ["noise", "largest change of the rate, a minute", "most seconds named wrongly"]
    show(f"Five minutes of noise in {len(records('mitdb'))} MIT-BIH records", header, rows)


def lost():
    rows = []
    for dataset in (*CLEAN, *NOISY):
        paths = records(dataset)
        found = [analyse(path) for path in paths]
        total_s = sum(map(duration_s, paths))
        shares = (f"{100 * sum(f.seconds(kind) for f in found) / total_s:.3f}" for kind in LOST)
        n_refused = sum(not len(each.qrs_s) for each in found)
        rows.append(
            (dataset, len(paths), sum(f.seconds(*LOST) > 0 for f in found), n_refused, *shares)
        )
    header = ["set", "records", "that lose time", "without beats", *(f"`{k}`, %" for k in LOST)]
    show("Lost time", header, rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (fibrillation, alarms, noise, lost)}
    common.run_chosen(parts, list(parts))
