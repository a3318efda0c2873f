"""`simulate`: write a synthetic record, and its true parameters as a `waves` table."""

import re
from pathlib import Path

import numpy as np

from mobiwave.core.simulate import simulate_ecg
from mobiwave.errors import SettingsError
from mobiwave.io.leads import STANDARD_LEADS
from mobiwave.io.records import synthetic
from mobiwave.io.tables import cells, frames, schema, sinks
from mobiwave.io.tables.frames import Coded, Rows
from mobiwave.pipeline.tables import fits as fit_tables

MAX_SAMPLES = 10_000_000


def write(
    path: Path, seconds: float, fs: float, heart_rate: float, noise: float, seed: int
) -> tuple[Path, Path]:
    """Returns the paths of the record and of its true parameters."""
    if not (seconds * fs <= MAX_SAMPLES and heart_rate > 0 and noise >= 0):
        raise SettingsError(f"give finite numbers, for at most {MAX_SAMPLES:,} samples per lead")
    is_csv = path.suffix.lower() == ".csv"
    stem = path.with_suffix("") if is_csv or path.suffix in (".hea", ".dat") else path
    if stem.is_dir() and not is_csv:
        stem /= "synthetic"
    if not is_csv and not re.fullmatch(r"[\w-]+", stem.name, re.ASCII):
        raise SettingsError(f"{path}: give a .csv name, or a WFDB name of letters, digits, - and _")
    record, truth = path if is_csv else stem, stem.with_name(f"{stem.name}_truth.csv")
    marked = path if is_csv else stem.with_suffix(".hea")
    if not (marked.is_file() and synthetic.is_ours(marked)):
        for taken in filter(
            Path.exists, [marked, truth, *[stem.with_suffix(".dat")] * (not is_csv)]
        ):
            raise SettingsError(f"{taken} exists and is not from simulate; choose another name")

    signals, starts, beats = simulate_ecg(seconds, fs, heart_rate, noise, seed)
    stem.parent.mkdir(parents=True, exist_ok=True)
    (synthetic.write_csv if is_csv else synthetic.write_wfdb)(record, signals, fs)
    sizes = np.array([len(beat.t) for beat in beats])[:, None, None]
    extent = {"start_s": starts[:, None, None] / fs, "duration_s": sizes / fs, "n_samples": sizes}
    level, amplitude, alpha, beta, omega = (
        np.array([getattr(beat, name) for beat in beats]) for name in schema.PARAMETERS
    )
    columns = {
        "record": cells.name_as_text(str(record)),
        "segment": np.arange(len(beats))[:, None, None],
        "wave": Coded(schema.LABELS, np.arange(5)),
        **fit_tables.channel_columns(STANDARD_LEADS, ["mV"] * 12),
        **fit_tables.wave_columns(
            level[..., None], amplitude, alpha[:, None], beta, omega[:, None], extent
        ),
    }
    with sinks.replacing(truth) as file:
        table = sinks.Sink(file, "csv", "waves", schema.LABELLED_WAVES)
        table.write(frames.encode(Rows(schema.LABELLED_WAVES, amplitude.shape, columns), "csv"))
        table.close()
    return record, truth
