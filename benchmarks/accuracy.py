"""Score mobiwave and its peers on the records that are set aside: accuracy.py [PART ...]

A peer that is not installed is left out.
"""

import common  # isort: skip

import contextlib
import sys
import warnings

import numpy as np
import peers
import polars as pl
import scoring
import wfdb
from common import show
from scoring import POINTS, WAVES

import mobiwave
from training import split

INTERVALS = ["pr_ms", "qrs_ms", "qt_ms"]
ADDED_S = 0.02

warnings.simplefilter("ignore", mobiwave.MobiwaveWarning)


def our_table(paths, table):
    """A record that is refused is missing from the table, and so counts as all wrong."""
    parts = []
    for path in paths:
        with contextlib.suppress(mobiwave.InputError):
            parts.append(mobiwave.run("ecg-waves", path, tables=[table])[table])
    return pl.concat(parts)


def marked_part(path):
    """A record and its start. Some peers are slow, and the QT Database marks a minute of 15."""
    if not path.with_suffix(".q1c").exists():
        return wfdb.rdrecord(str(path)), 0
    header, marks = wfdb.rdheader(str(path)), wfdb.rdann(str(path), "q1c").sample
    margin = round(10 * header.fs)
    first, last = max(marks[0] - margin, 0), min(marks[-1] + margin, header.sig_len)
    return wfdb.rdrecord(str(path), int(first), int(last)), first / header.fs


def peer_table(paths, peer):
    rows = []
    for path in paths:
        record, start_s = marked_part(path)
        try:
            rows += peers.rows(peer, path.name, record, start_s)
        except ImportError:
            return None
        except Exception as error:  # the record then counts as all missed
            print(f"{peer.__name__} fails on {path.name}: {error}", file=sys.stderr)
    return pl.DataFrame(rows, infer_schema_length=None)


def scores(dataset, table, tools, score, *options):
    """The scores by the name of the tool."""
    paths = split.records(dataset, set_aside=True)
    tables = {"mobiwave": our_table(paths, table)}
    tables |= {name: peer_table(paths, peer) for name, peer in tools.items()}
    return {name: score(paths, rows, *options) for name, rows in tables.items() if rows is not None}


def title(dataset):
    return f"{dataset}, {len(split.records(dataset, set_aside=True))} records"


def delineation(dataset, rate, extension=None):
    found = scores(dataset, "fiducials", peers.DELINEATORS, scoring.waves, extension)
    rows = [
        [
            name,
            *(f"{getattr(each.detection[wave], rate):.2f}" for wave in WAVES),
            f"{each.mean_absolute_error('onset', 'offset'):.1f}",
            f"{each.mean_absolute_error('peak'):.1f}",
        ]
        for name, each in found.items()
    ]
    header = ["tool", *(f"{rate} {wave}" for wave in WAVES), "boundaries (ms)", "peaks (ms)"]
    show(title(dataset), header, rows)
    ours = found["mobiwave"]
    errors = [
        [
            wave,
            ours.detection[wave].marked,
            *(f"{np.nanmean(ms):+.1f} ± {np.nanstd(ms):.1f}" for ms in ours.errors_ms[wave]),
        ]
        for wave in WAVES
    ]
    show("mobiwave's mean error ± SD (ms)", ["wave", "marked", *POINTS], errors)


def beats():
    for dataset in "mitdb", "tele", "cinc2014":
        rows = [
            [name, each.marked, *(f"{rate:.2f}" for rate in (each.sensitivity, each.ppv, each.f1))]
            for name, each in scores(dataset, "beats", peers.DETECTORS, scoring.beats).items()
        ]
        show(title(dataset), ["tool", "beats", "sensitivity", "PPV", "F1"], rows)


def pwave():
    found = scores("pwave", "fiducials", {"openecg": peers.openecg}, scoring.p_peaks)
    rows = [[name, each.marked, f"{each.f1:.2f}"] for name, each in found.items()]
    show(title("pwave"), ["tool", "P waves", "F1"], rows)


def ventricular():
    rows = []
    for path in split.records("mitdb", set_aside=True):
        marks = wfdb.rdann(str(path), "atr")
        table = mobiwave.ecg_waves(path).beats
        ours = table.filter(pl.col("flags").str.contains("ventricular"))["qrs_s"].to_numpy()
        times, symbols = marks.sample / wfdb.rdheader(str(path)).fs, np.array(marks.symbol)
        true, fusion = (times[symbols == symbol] for symbol in "VF")
        hits, fused = ((np.abs(ours[:, None] - each) < 0.15).any(axis=1) for each in (true, fusion))
        rows.append([path.name, len(true), hits.sum(), fused.sum(), (~hits & ~fused).sum()])
    rows.append(["all", *np.sum([row[1:] for row in rows], axis=0)])
    header = ["record", "marked V", "found", "fusion beats called V", "others called V"]
    show(f"{title('mitdb')}: ventricular beats", header, rows)


def rhythms():
    rows = []
    for dataset in "chapman", "ptbxl-more", "cinc2017":
        paths = split.records(dataset, set_aside=True)
        labels = scoring.labelled(paths, our_table(paths, "summary"))
        for fault, counts in scoring.p_decisions(labels).items():
            rows.append([dataset, fault, *counts, "", ""])
        for column, limit in scoring.GROSS_ERRORS.items():
            if column in labels:
                gross, *errors = scoring.against_machine(labels, column)
                fault = f"{column} off by over {limit}"
                rows.append([dataset, fault, gross, len(labels), *np.round(errors, 1)])
    show("Against the records' labels", ["set", "fault", "records", "of", "bias", "mae"], rows)


def intervals(record, signals):
    changed = mobiwave.Record(signals, record.fs, record.channels, record.units)
    return mobiwave.ecg_waves(changed).summary[INTERVALS].to_numpy()[0].astype(float)


def differ(first, second, limits_ms):
    return (np.abs(first - second) > limits_ms) | (np.isnan(first) != np.isnan(second))


def stability():
    random = np.random.default_rng(0)
    paths = [path for path in split.records("ptbxl", set_aside=True) if path.name.endswith("hr")]
    paths += split.records("ptbxl-more", set_aside=True)
    halves = noise = 0
    for record in map(mobiwave.read, paths):
        x = np.array(record.signals)
        first, second = (intervals(record, half) for half in np.split(x, 2, axis=1))
        halves += differ(first, second, 20)[0]
        plain = intervals(record, x)
        x[random.integers(6, 12)] = random.normal(0, 0.3, x.shape[1])
        noise += differ(plain, intervals(record, x), [20, 20, 30]).any()
    rows = [
        ["the halves differ in PR by over 20 ms, or in having one", halves],
        ["a chest lead of noise moves PR or QRS by over 20 ms, or QT by over 30", noise],
    ]
    show(f"PTB-XL, {len(paths)} records", ["fault", "records"], rows)


def lengthened(record, spans_s):
    """The record with each of these spans played more slowly, to last `ADDED_S` longer."""
    times = np.arange(record.signals.shape[1]) / record.fs
    knots = np.concatenate([[0], spans_s.ravel(), times[-1:]])
    later = knots + ADDED_S * np.append(
        0, np.append((np.arange(spans_s.size) + 1) // 2, len(spans_s))
    )
    source = np.interp(np.arange(0, later[-1], 1 / record.fs), later, knots)
    signals = np.array([np.interp(source, times, lead) for lead in record.signals])
    return mobiwave.Record(signals, record.fs, record.channels, record.units)


def own_intervals():
    """Lengthen the PR segment, the QRS or the ST segment of every other beat."""
    recovered = {column: [] for column in INTERVALS}
    for path in split.records("ptbxl", set_aside=True):
        if not path.name.endswith("hr"):
            continue
        record = mobiwave.read(path)
        plain = mobiwave.ecg_waves(record)
        waves = plain.fiducials.group_by("segment", "wave", maintain_order=True)
        limits = waves.agg(pl.col("onset_s", "offset_s").median())
        edges = limits["onset_s", "offset_s"].to_numpy().reshape(-1, 6)[1:-1:2]
        if np.isnan(edges).any():
            continue
        for column, start in zip(INTERVALS, (1, 2, 3), strict=True):
            changed = mobiwave.ecg_waves(lengthened(record, edges[:, start : start + 2])).beats
            if len(changed) == len(plain.beats):
                added = (changed[column] - plain.beats[column]).to_numpy()[1:-1]
                recovered[column].append(np.nanmean(added[::2]) - np.nanmean(added[1::2]))
    rows = [
        [name, len(ms), f"{np.median(ms) / 1000 / ADDED_S:.0%}"] for name, ms in recovered.items()
    ]
    show("20 ms added to every other beat", ["interval", "records", "median recovered"], rows)


def rates():
    paths = split.records("ptbxl", set_aside=True)
    records = [[mobiwave.read(p) for p in paths if p.name.endswith(end)] for end in ("hr", "lr")]
    high, low = (np.array([intervals(r, r.signals) for r in each]) for each in records)
    row = [f"{each:.1f}" for each in np.nanmedian(np.abs(high - low), axis=0)]
    show(f"PTB-XL, {len(high)} records: median difference of 100 from 500 Hz", INTERVALS, [row])


if __name__ == "__main__":
    parts = {
        "ludb": lambda: delineation("ludb", "f1"),
        "qtdb": lambda: delineation("qtdb", "sensitivity", "q1c"),
        "beats": beats,
        "pwave": pwave,
        "ventricular": ventricular,
        "rhythms": rhythms,
        "stability": stability,
        "own-intervals": own_intervals,
        "rates": rates,
    }
    common.run_chosen(parts, list(parts))
