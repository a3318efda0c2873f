"""Turn the training three quarters of each data set into examples."""

import csv
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl
import wfdb

from mobiwave.core.ecg import filters
from mobiwave.core.ecg.beats import OFFSET, ONSET, P_MARKS, PEAK, QRS_MARKS, T_MARKS
from training import split
from training.examples import ABSENT, RATE_HZ, Example, Labels, resampled

BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")
SAME_WAVE_S = 0.1
"""Two marks this close belong to one wave."""
P_HALF_S = 0.05
"""Half the length of a P wave of which only the peak is marked."""
MACHINE_BIAS_S = {"qrs_ms": 0.0, "qt_ms": 0.012}
"""How much longer the machine's intervals in `chapman` are than a median over leads."""
MACHINE_AGREES_S = {"qrs_ms": 0.016, "qt_ms": 0.03}
PACED_RECORDS = {"1033", "1522", "2639", "2812"}
"""Model-labelled: the records of `cinc2014` whose plots show a spike with every beat."""

Found = tuple[pl.DataFrame, np.ndarray] | None
"""What the rules found in a record: see `rules.read`."""


def ludb(path: Path, found: Found) -> Example:
    """The cardiologists' marks, by majority and median over the leads."""
    header = wfdb.rdheader(str(path))
    by_lead = [_wave_marks(path, lead, header.fs) for lead in header.sig_name]
    commonest = sorted(by_lead, key=lambda each: len(each.times))[len(by_lead) // 2]
    beats = Labels.unknown(commonest.times)
    marks = np.stack([_matched(each.times, each.marks, beats.times) for each in by_lead], axis=-1)
    absent = (marks[:, :, PEAK] == ABSENT).mean(axis=-1) > 0.5
    beats.marks = filters.median(np.where(marks == ABSENT, np.nan, marks))
    beats.marks[absent] = ABSENT
    _forget_outer_waves(beats)
    beats.conducted = np.where(absent[:, P_MARKS], 0.0, 1.0)
    beats.conducted[0] = np.nan
    notes = " ".join(header.comments).lower()
    beats.paced[:] = np.nan if "pacing" in notes else 0
    beats.ventricular[:] = 0
    if "ventricular extrasystole" in notes:
        beats.ventricular[absent[:, P_MARKS]] = np.nan
    outside = [[-np.inf, beats.times[0] - 0.15], [beats.times[-1] + 0.15, np.inf]]
    return Example(read_signal(path), beats, unlabelled=np.array(outside))


def qtdb(path: Path, found: Found) -> Example:
    """The longest run of beats that a cardiologist marked."""
    beats = _wave_marks(path, "q1c", wfdb.rdheader(str(path)).fs)
    rr = np.diff(beats.times)
    runs = np.split(np.arange(len(beats.times)), np.flatnonzero(rr > 1.6 * np.median(rr)) + 1)
    beats = beats[max(runs, key=len)]
    beats.marks[beats.marks == ABSENT] = np.nan
    beats.conducted[np.isfinite(beats.marks[:, P_MARKS, PEAK])] = 1
    beats.ventricular[:] = 0
    beats.paced[beats.conducted == 1] = 0
    start = max(round(beats.times[0]) - 3, 0)
    signal = read_signal(path)[:, start * RATE_HZ : round(beats.times[-1] + 3) * RATE_HZ]
    beats.times -= start
    beats.marks -= start
    outside = [[-np.inf, beats.times[0] - 0.3], [beats.times[-1] + 0.4, np.inf]]
    return Example(signal, beats, unlabelled=np.array(outside))


def beats_only(path: Path, found: Found) -> Example:
    """`tele` and `cinc2014`, whose beats are marked and nothing else."""
    signal = read_signal(path)
    times, symbols, _ = read_annotations(path, "atr")
    beats = Labels.unknown(times[np.isin(symbols, BEAT_SYMBOLS)])
    beats.times += delay_of_complexes(signal, beats.times)
    if path.parent.name == "tele":
        beats.paced[:] = 0
    elif path.name in PACED_RECORDS:
        beats.paced[:] = 1
    stops = np.append(times[symbols == "]"], np.inf)
    masked = np.array(list(zip(times[symbols == "["], stops, strict=False))).reshape(-1, 2)
    return Example(signal, beats, unlabelled=masked, readable=False)


def mitdb(path: Path, found: Found) -> Example:
    """The marked beats and their types, with the rules' waves where those fit the types."""
    times, symbols, rhythms = read_annotations(path, "atr")
    is_beat = np.isin(symbols, BEAT_SYMBOLS)
    beats, symbols, rhythms = Labels.unknown(times[is_beat]), symbols[is_beat], rhythms[is_beat]
    beats.ventricular = np.where(symbols == "F", np.nan, np.isin(symbols, ["V", "E"]))
    beats.paced = np.isin(symbols, ["/", "f"]).astype(float)
    ruled = _ruled(found)
    beats.marks = _matched(ruled.times, ruled.marks, beats.times)
    beats.marks[beats.paced == 1, T_MARKS] = np.nan
    beats.conducted[np.isin(symbols, list("NLR"))] = 1
    beats.conducted[np.isin(symbols, list("VEJj/")) | np.isin(rhythms, ["(AFIB", "(AFL"])] = 0
    beats.conducted[(symbols == "A") & (beats.marks[:, P_MARKS, PEAK] > 0)] = 1
    _reconcile_p(beats)
    example = Example(read_signal(path), beats)
    marked_p = split.DATA / "pwave" / path.name
    if marked_p.with_suffix(".pwave").exists():
        _add_marked_p(example, read_annotations(marked_p, "pwave")[0])
    return example


def by_rhythm(path: Path, found: Found) -> Example | None:
    """`chapman`, `ptbxl-more` and `cinc2017`: the rules' marks, corrected by the labels."""
    row = record_labels(path.parent.name)[path.name]
    if found is None or row["rhythm"] == "noisy":
        return None
    beats, codes, signal = _ruled(found), row.get("codes"), read_signal(path)
    flags = found[0]["flags"]
    noisy, ectopic = (flags.str.contains(word).to_numpy() for word in ("noisy", "ectopic"))
    has_p = beats.marks[:, P_MARKS, PEAK] > 0
    if row["rhythm"] in ("af", "flutter"):
        beats.conducted[:] = 0
    elif row["rhythm"] == "sinus":
        beats.conducted[has_p | ~ectopic] = 1
    elif has_p.mean() > 0.8:
        beats.conducted[has_p] = 1
    beats.ventricular[~ectopic] = 0
    beats.paced[:] = 0
    if codes is not None:
        _apply_codes(beats, codes, ectopic & ~noisy)
    _reconcile_p(beats)
    if "qt_ms" in row:
        _apply_machine(beats, row, ~ectopic)
    # In one lead, an odd beat may be an artefact, and a long interval may hide a beat.
    doubtful = noisy | (ectopic & (len(signal) == 1))
    spans = [beats.times[doubtful, None] + [-0.4, 0.4]]
    if len(signal) == 1 and len(beats.times) > 1:
        bounds = np.concatenate([[0], beats.times, [signal.shape[1] / RATE_HZ]])
        long = np.diff(bounds) > 1.7 * np.median(np.diff(beats.times))
        spans.append(np.column_stack([bounds[:-1] + 0.1, bounds[1:] - 0.1])[long])
    return Example(signal, beats, unlabelled=np.vstack(spans), readable=noisy.mean() < 0.2)


READERS = {
    "ludb": ludb,
    "qtdb": qtdb,
    "tele": beats_only,
    "cinc2014": beats_only,
    "mitdb": mitdb,
    "pwave": mitdb,
    "chapman": by_rhythm,
    "ptbxl-more": by_rhythm,
    "cinc2017": by_rhythm,
}


@cache
def record_labels(dataset: str) -> dict[str, dict[str, str]]:
    with (split.DATA / dataset / "labels.csv").open(newline="", encoding="utf-8") as file:
        return {row["record"]: row for row in csv.DictReader(file)}


def read_signal(path: Path) -> np.ndarray:
    record = wfdb.rdrecord(str(path))
    return resampled(record.p_signal.T, record.fs)


def read_annotations(path: Path, extension: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Their times, their symbols, and the rhythm in force at each."""
    marks = wfdb.rdann(str(path), extension)
    rhythms, rhythm = [], ""
    for note in marks.aux_note:
        if note.startswith("("):
            rhythm = note.rstrip("\0")
        rhythms.append(rhythm)
    return marks.sample / wfdb.rdheader(str(path)).fs, np.array(marks.symbol), np.array(rhythms)


def _wave_marks(path: Path, extension: str, fs: float) -> Labels:
    """Read marks of the form ( p ) ( N ) ( t )."""
    marks = wfdb.rdann(str(path), extension)
    symbols, times = ["", *marks.symbol, ""], np.pad(marks.sample / fs, 1)
    beats = Labels.unknown(times[np.isin(symbols, BEAT_SYMBOLS)])
    beats.marks[:] = ABSENT
    for i, symbol in enumerate(symbols):
        wave = QRS_MARKS if symbol in BEAT_SYMBOLS else {"p": P_MARKS, "t": T_MARKS}.get(symbol)
        beat = np.searchsorted(beats.times, times[i]) - (wave == T_MARKS)
        if wave is not None and 0 <= beat < len(beats.times):
            onset = times[i - 1] if symbols[i - 1] == "(" else np.nan
            offset = times[i + 1] if symbols[i + 1] == ")" else np.nan
            beats.marks[beat, wave] = onset, times[i], offset
    return beats


def _forget_outer_waves(beats: Labels) -> None:
    """LUDB's marks begin and end with a QRS complex."""
    for beat, wave in (0, P_MARKS), (-1, T_MARKS):
        if beats.marks[beat, wave, PEAK] == ABSENT:
            beats.marks[beat, wave] = np.nan


def _matched(times: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The values of the beats at the `wanted` times, or NaN where there is no such beat."""
    if not len(times):
        return np.full((len(wanted), *values.shape[1:]), np.nan)
    nearest = np.searchsorted((times[1:] + times[:-1]) / 2, wanted)
    matched = values[nearest]
    matched[np.abs(times[nearest] - wanted) > SAME_WAVE_S] = np.nan
    return matched


def delay_of_complexes(signal: np.ndarray, times: np.ndarray) -> float:
    """Some records are marked on another signal, at a steady distance from the QRS."""
    if not len(times):
        return 0.0
    reach = round(0.13 * RATE_HZ)
    slopes = np.abs(filters.slope(signal[:1], 0.01 * RATE_HZ))
    activity = filters.smooth(slopes, 0.02 * RATE_HZ)
    around = filters.windows(activity, np.rint(times * RATE_HZ).astype(int) - reach, 2 * reach + 1)
    delay = (np.median(around[0], axis=0).argmax() - reach) / RATE_HZ
    return delay if abs(delay) < 0.125 else 0.0


def _ruled(found: Found) -> Labels:
    """The rules' beats. What they did not find, or found in noise, is not known."""
    table, marks = found
    beats = Labels.unknown(table["qrs_s"].to_numpy())
    beats.marks = marks.copy()
    beats.marks[table["flags"].str.contains("noisy").to_numpy()] = np.nan
    return beats


def _reconcile_p(beats: Labels) -> None:
    beats.marks[beats.conducted == 0, P_MARKS] = ABSENT
    beats.marks[np.isnan(beats.conducted), P_MARKS] = np.nan


def _apply_codes(beats: Labels, codes: str, ectopic: np.ndarray) -> None:
    """A wide ectopic beat without a P wave is ventricular if the record is said to have such."""
    if "PACE" in codes:
        beats.paced[:] = beats.ventricular[:] = beats.marks[:] = np.nan
    elif "PVC" in codes or "BIGU" in codes:
        width = beats.marks[:, QRS_MARKS, OFFSET] - beats.marks[:, QRS_MARKS, ONSET]
        wide = ectopic & (width > filters.median(width) + 0.02)
        wide &= np.isnan(beats.marks[:, P_MARKS, PEAK])
        beats.ventricular[wide] = 1
        beats.conducted[wide] = 0
    elif "PAC" in codes:
        beats.ventricular[:] = 0


def _apply_machine(beats: Labels, row: dict[str, str], dominant: np.ndarray) -> None:
    """Move the ends of QRS and T half way to the machine's, or all the way if they are far off."""
    onsets = beats.marks[:, QRS_MARKS, ONSET]
    for column, wave in ("qrs_ms", QRS_MARKS), ("qt_ms", T_MARKS):
        ours = filters.median(np.where(dominant, beats.marks[:, wave, OFFSET] - onsets, np.nan))
        error = float(row[column]) / 1000 - MACHINE_BIAS_S[column] - ours
        if abs(error) < MACHINE_AGREES_S[column]:
            beats.marks[dominant, wave, OFFSET] += error / 2
        else:
            beats.marks[dominant, wave, OFFSET] += error
            beats.marks[dominant, wave, PEAK] = beats.marks[dominant, wave, OFFSET] - 0.06
            if wave == T_MARKS:
                beats.marks[dominant, wave, ONSET] = np.nan


def _add_marked_p(example: Example, peaks: np.ndarray) -> None:
    """Take the P waves from the peaks that an expert marked."""
    beats = example.beats
    waves = peaks[:, None] + [-P_HALF_S, 0, P_HALF_S]
    following = np.minimum(np.searchsorted(beats.times, peaks), len(beats.times) - 1)
    lead_time = beats.times[following] - peaks
    conducted = (lead_time > 0.06) & (lead_time < 0.35) & (beats.conducted[following] != 0)
    own = following[conducted]
    differs = ~(np.abs(beats.marks[own, P_MARKS, PEAK] - peaks[conducted]) < 0.03)
    beats.marks[own[differs], P_MARKS] = waves[conducted][differs]
    beats.conducted[own] = 1
    example.lone_p = waves[~conducted]
