"""The labelled records that the beat classifier learns from: real, altered and synthetic."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import wfdb

from mobiwave.core.ecg import chunks, filters
from mobiwave.core.ecg.analysis import DelineatedBlock
from mobiwave.core.ecg.beats import Options
from training import shapes, split
from training.beat_types.rhythms import Rhythms
from training.datasets import record_labels
from training.examples import RATE_HZ, Example, Labels, interpolated, resampled

TYPES_OF_SYMBOL = {
    **dict.fromkeys("NLRBej/f", "N"),
    **dict.fromkeys("SAJ", "S"),
    "a": "SV",  # other databases mark most aberrant beats as ventricular
    **dict.fromkeys("VEF", "V"),
    **dict.fromkeys("Q?", "NSVX"),
}
"""The types that a beat may have: normal, atrial, ventricular, or X for an artefact."""
EXCERPTS = {29: 70, 10: 45, 4: 10}
"""The lengths in seconds of the excerpts from each Holter record, and their numbers."""
N_SYNTHETIC = 3000
ALARM_S = 16
"""What raised an alarm lies within this time before it."""


@dataclass(frozen=True)
class Record:
    """A signal with either its beats' types, or the types that any of its beats may have."""

    source: str
    patient: str
    signal: np.ndarray
    fs: float
    times: np.ndarray | None = None
    types: np.ndarray | str = "NSVX"
    holds: tuple[float, float, float] = (np.nan, np.nan, np.nan)
    """Whether it has an atrial beat, a ventricular beat, and a ventricular run. NaN if unknown."""
    judged_s: tuple[float, float] = (0, np.inf)
    """The labels are for the blocks that reach into this span, and for the beats in it."""

    def blocks(self) -> Iterator[tuple[DelineatedBlock, float]]:
        """Yield each block, and the time of its chunk's first sample."""
        n_leads = len(self.signal)
        every = np.ones(n_leads, bool)
        options = Options(every, ~every, np.ones(n_leads), "variance", 0.0)
        for chunk in chunks.plan(self.signal.shape[1], self.fs):
            x = self.signal[:, chunk.first : chunk.last].astype(float)
            ecg, output = chunks.preprocess_and_run(x, self.fs, 1.0, every)
            for delineated in chunks.blocks(ecg, chunks.detected(ecg, output), chunk, options):
                yield delineated, chunk.first / self.fs


def all_records(random: np.random.Generator) -> Iterator[Record]:
    for holter in holters():
        yield holter
        yield from excerpts(holter, random)
    resting = list(by_diagnosis("chapman")) + list(by_diagnosis("ptbxl-more"))
    for record in resting + list(by_diagnosis("cinc2017")) + list(alarms()):
        yield record
        if record.types != "N" and len(record.signal) > 1:
            yield from (altered(record, random) for _ in range(2))
    yield from synthetic(resting, random)


def _read(path: Path) -> Record:
    record, dataset = wfdb.rdrecord(str(path)), path.parent.name
    signal = record.p_signal.T
    if len(signal) == 12:
        signal = signal[[0, 1, *range(6, 12)]]
    return Record(dataset, split.patient(dataset, path.name), signal, record.fs)


def holters() -> Iterator[Record]:
    """The records in which every beat has a type."""
    for dataset in "svdb", "mitdb", "pwave":
        for path in split.records(dataset, set_aside=False):
            if dataset == "pwave" and (split.DATA / "mitdb" / f"{path.name}.hea").exists():
                continue
            record, marks = _read(path), wfdb.rdann(str(path), "atr")
            types = np.array([TYPES_OF_SYMBOL.get(symbol, "") for symbol in marks.symbol])
            is_beat = types != ""
            yield replace(record, times=marks.sample[is_beat] / record.fs, types=types[is_beat])


def by_diagnosis(dataset: str) -> Iterator[Record]:
    """Short records with a rhythm and diagnoses. No beat of a fibrillation is atrial."""
    for path in split.records(dataset, set_aside=False):
        row = record_labels(dataset)[path.name]
        codes = set(row.get("codes", "").split(";"))
        if row["rhythm"] not in ("sinus", "af", "flutter") or codes & {"BIGU", "PRC(S)"}:
            continue
        atrial = "PAC" in codes and row["rhythm"] == "sinus"
        ventricular = "PVC" in codes
        types = "N" + "S" * atrial + "V" * ventricular
        if dataset == "cinc2017":
            types = "NX" if row["rhythm"] == "sinus" else "NVX"
        holds = (1 if atrial else np.nan, 1 if ventricular else np.nan, np.nan)
        record = replace(_read(path), types=types, holds=holds)
        yield replace(record, source=f"{dataset} {row['rhythm']}")


def alarms() -> Iterator[Record]:
    """Bedside alarms. A true one of ventricular tachycardia holds a run, and a false one none."""
    for path in split.records("cinc2015", set_aside=False):
        row = record_labels("cinc2015")[path.name]
        is_true = row["true"] == "True"
        if row["alarm"] == "ventricular_tachycardia" or not is_true:
            record = _read(path)
            end_s = record.signal.shape[1] / record.fs
            holds = np.nan, np.nan, float(is_true)
            yield replace(record, holds=holds, judged_s=(end_s - ALARM_S, end_s))


def excerpts(holter: Record, random: np.random.Generator) -> Iterator[Record]:
    """Altered excerpts, of which half are chosen for an ectopic beat."""
    ectopic = holter.times[np.isin(holter.types, ["S", "V"])]
    for length_s in np.repeat(list(EXCERPTS), list(EXCERPTS.values())):
        speed = np.exp(random.uniform(-0.22, 0.22))
        size = round(length_s * speed * holter.fs)
        time = random.choice(
            ectopic if len(ectopic) > 20 and random.random() < 0.5 else holter.times
        )
        first = int(
            np.clip(time * holter.fs - random.uniform(0, size), 0, holter.signal.shape[1] - size)
        )
        excerpt = replace(
            holter,
            signal=holter.signal[:, first : first + size],
            fs=holter.fs * speed,
            times=(holter.times - first / holter.fs) / speed,
        )
        yield altered(excerpt, random)


def altered(record: Record, random: np.random.Generator) -> Record:
    """The record in other leads, and often with real noise in one of them or in all."""
    x = np.nan_to_num(record.signal - np.nanmedian(record.signal, axis=1, keepdims=True))
    x = x / (np.quantile(np.abs(x), 0.99, axis=1, keepdims=True) + 1e-9)
    n_leads = random.choice([1, 2, 4], p=[0.3, 0.45, 0.25])
    if n_leads > len(x) or random.random() < 0.3:
        mixer = random.normal(size=(n_leads, len(x)))
        x = mixer / np.linalg.norm(mixer, axis=1, keepdims=True) @ x
    else:
        x = x[random.permutation(len(x))[:n_leads]]
    seconds = np.arange(x.shape[1]) / record.fs
    x = x + np.exp(random.uniform(-5.5, -3.5)) * _noise("ma", n_leads, seconds, random)
    for _ in range(random.choice(3, p=[0.45, 0.35, 0.2])):
        middle, half = random.uniform(0, seconds[-1]), np.exp(random.uniform(-1.5, 3))
        burst = np.exp(-(np.square((seconds - middle) / half) ** 2))
        sizes = np.exp(random.uniform(-3, 0, (n_leads, 1))) * min(0.8, 1.2 / half**0.5)
        x = x + sizes * burst * _noise(random.choice(["em", "em", "ma"]), n_leads, seconds, random)
    if n_leads > 1 and random.random() < 0.15:  # one electrode works loose for a while
        start, stop = np.sort(random.uniform(-0.2, 1.2, 2)) * seconds[-1]
        loose = (seconds > start) & (seconds < stop)
        noise = np.exp(random.uniform(-4, 0.5)) * _noise("em", 1, seconds[loose], random)[0]
        x[0, loose] = random.choice([0, 0.3, 1]) * x[0, loose] + noise
    return replace(record, source=f"altered {record.source}", signal=x)


def _noise(name: str, n_leads: int, seconds: np.ndarray, random: np.random.Generator) -> np.ndarray:
    source = _noise_record(name)
    starts = random.uniform(0, source.shape[1] / RATE_HZ - 60, n_leads)
    rows = random.integers(len(source), size=n_leads)
    return np.vstack(
        [
            interpolated(source[row : row + 1], (start + seconds) * RATE_HZ)
            for row, start in zip(rows, starts, strict=True)
        ]
    )


@cache
def _noise_record(name: str) -> np.ndarray:
    """The training part of a noise record, with about unit spread above 0.6 Hz."""
    record = wfdb.rdrecord(str(split.DATA / "noise" / name))
    x = resampled(record.p_signal[: int(split.NOISE_TRAINING_SHARE * record.sig_len)].T, record.fs)
    x = x - x.mean(axis=1, keepdims=True)
    return x / (x - filters.smooth(x, 0.3 * RATE_HZ)).std(axis=1, keepdims=True)


def synthetic(resting: list[Record], random: np.random.Generator) -> Iterator[Record]:
    """Synthetic rhythms, of waves that are cut from the `resting` records."""
    hearts, ectopic = [], []
    for record in resting[::2]:
        if record.types == "N" and (heart := shapes.real_heart(_model_labelled(record))):
            hearts.append(heart)
    for record in resting:
        if "V" in record.types:
            ectopic += shapes.real_ventricular(_model_labelled(record), 2)
    for index in range(N_SYNTHETIC):
        rhythm = Rhythms(random, hearts, ectopic)
        example = rhythm.example()
        times = example.beats.times
        types = np.where(
            np.isin(times, rhythm.atrial), "S", np.where(example.beats.ventricular, "V", "N")
        )
        yield altered(
            Record("synthetic", str(index), example.signal, RATE_HZ, times, types), random
        )


def _model_labelled(record: Record) -> Example:
    """A short record with the marks that the analysis finds in it."""
    delineated, _ = next(record.blocks())
    rhythm = delineated.block.rhythm
    marks = filters.median(delineated.marks.transpose(0, 2, 3, 1))
    beats = Labels(
        rhythm.times, marks, rhythm.conducted > 0, rhythm.ventricular > 2, rhythm.paced > 0
    )
    first, second, *chest = resampled(record.signal, record.fs)
    signal = [
        first,
        second,
        second - first,
        -(first + second) / 2,
        first - second / 2,
        second - first / 2,
    ]
    return Example(np.array([*signal, *chest]), beats)
