"""`simulate`: write a synthetic record, and its true parameters as a `waves` table."""

import re
from pathlib import Path

import numpy as np

from mobiwave.core.arrays import Floats, Ints
from mobiwave.core.models import FmmFit
from mobiwave.core.simulate import simulate_ecg
from mobiwave.errors import SettingsError
from mobiwave.io import writing
from mobiwave.io.leads import STANDARD_LEADS
from mobiwave.io.records import writers
from mobiwave.io.records.writers import RecordLayout
from mobiwave.io.tables import cells, frames, schema, sinks
from mobiwave.io.tables.frames import Coded, Rows
from mobiwave.pipeline.tables import fits as fit_tables

MAX_SAMPLES = 10_000_000
MARK = "# Synthetic ECG from mobiwave simulate"
STEPS_PER_MV = 1_000_000


def write(
    path: Path, seconds: float, fs: float, heart_rate: float, noise: float, seed: int
) -> tuple[Path, Path]:
    """Write the record and its true parameters, and return both paths."""
    if not (seconds * fs <= MAX_SAMPLES and heart_rate > 0 and noise >= 0):
        raise SettingsError(f"give finite numbers, for at most {MAX_SAMPLES:,} samples per lead")
    is_csv = path.suffix.lower() == ".csv"
    record = path if is_csv else _wfdb_name(path)
    files = [record] if is_csv else [record.with_suffix(".hea"), record.with_suffix(".dat")]
    truth = record.with_name(f"{record.stem}_truth.csv")
    _refuse_to_overwrite([*files, truth])

    signals, starts, beats = simulate_ecg(seconds, fs, heart_rate, noise, seed)
    record.parent.mkdir(parents=True, exist_ok=True)
    write_record = _write_csv if is_csv else _write_wfdb
    write_record(record, signals, fs)
    with writing.replacing(truth) as file:
        table = sinks.Sink(file, "csv", "waves", schema.LABELLED_WAVES)
        table.write(frames.encode(_true_waves(record, starts, beats, fs), "csv"))
        table.close()
    return record, truth


def _wfdb_name(path: Path) -> Path:
    record = path.with_suffix("") if path.suffix in (".hea", ".dat") else path
    if record.is_dir():
        record /= "synthetic"
    if not re.fullmatch(r"[\w-]+", record.name, re.ASCII):
        raise SettingsError(f"{path}: give a .csv name, or a WFDB name of letters, digits, - and _")
    return record


def _refuse_to_overwrite(files: list[Path]) -> None:
    """Refuse existing files, unless the first shows that they are from an earlier `simulate`."""
    if files[0].is_file() and _is_simulated(files[0]):
        return
    for file in files:
        if file.exists():
            raise SettingsError(f"{file} exists and is not from simulate; choose another name")


def _true_waves(record: Path, starts: Ints, beats: list[FmmFit], fs: float) -> Rows:
    """Build the `waves` rows, with the axes (beats, leads, waves)."""
    sizes = np.array([len(beat.t) for beat in beats])[:, None, None]
    extent = {"start_s": starts[:, None, None] / fs, "duration_s": sizes / fs, "n_samples": sizes}
    level, amplitude, alpha, beta, omega = (
        np.array([getattr(beat, name) for beat in beats]) for name in schema.PARAMETERS
    )
    columns = {
        "record": cells.name_as_text(str(record)),
        "segment": np.arange(len(beats))[:, None, None],
        "wave": Coded(schema.LABELS, np.arange(len(schema.LABELS))),
        **fit_tables.channel_columns(STANDARD_LEADS, ["mV"] * len(STANDARD_LEADS)),
        **fit_tables.wave_columns(
            level[..., None], amplitude, alpha[:, None], beta, omega[:, None], extent
        ),
    }
    return Rows(schema.LABELLED_WAVES, amplitude.shape, columns)


def _is_simulated(path: Path) -> bool:
    """Whether a header or a CSV signal was written here, and so may be replaced."""
    with path.open("rb") as file:
        return MARK.encode() in file.read(4096)


def _write_csv(path: Path, signals: Floats, fs: float) -> None:
    header = f"{MARK}\ntime_s," + ",".join(f"{lead} (mV)" for lead in STANDARD_LEADS)
    rows = np.column_stack([np.arange(signals.shape[1]) / fs, signals.T])
    with writing.replacing(path) as file:
        np.savetxt(file, rows, "%.6f", ",", header=header, comments="")


def _write_wfdb(stem: Path, signals: Floats, fs: float) -> None:
    layout = RecordLayout(channels=STANDARD_LEADS, units=["mV"] * len(signals), fs=fs)
    writers.write_wfdb(stem, layout, [signals], gains=[STEPS_PER_MV] * len(signals), comment=MARK)
