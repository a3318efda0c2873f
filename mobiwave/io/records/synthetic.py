"""Write a synthetic 12-lead ECG, as a WFDB record or as a CSV signal."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mobiwave.io.leads import STANDARD_LEADS
from mobiwave.io.tables import sinks

MARK = "# Synthetic ECG from mobiwave simulate"
STEPS_PER_MV = 1_000_000


def is_ours(path: Path) -> bool:
    """Whether a header or a CSV signal was written here, and so may be replaced."""
    with path.open("rb") as file:
        return MARK.encode() in file.read(4096)


def write_csv(path: Path, signals: NDArray[np.floating[Any]], fs: float) -> None:
    header = f"{MARK}\ntime_s," + ",".join(f"{lead} (mV)" for lead in STANDARD_LEADS)
    rows = np.column_stack([np.arange(signals.shape[1]) / fs, signals.T])
    with sinks.replacing(path) as file:
        np.savetxt(file, rows, "%.6f", ",", header=header, comments="")


def write_wfdb(stem: Path, signals: NDArray[np.floating[Any]], fs: float) -> None:
    """Format 32 keeps the rounding far below any noise."""
    steps = np.rint(signals * STEPS_PER_MV).astype("<i4")
    lines = [f"{stem.name} {len(steps)} {fs:.12g} {steps.shape[1]}"]
    for lead, row in zip(STANDARD_LEADS, steps, strict=True):
        checksum = int(row.sum()) % 2**16
        lines.append(f"{stem.name}.dat 32 {STEPS_PER_MV}/mV 32 0 {row[0]} {checksum} 0 {lead}")
    for suffix, data in (
        (".dat", steps.T.tobytes()),
        (".hea", "\n".join([*lines, MARK, ""]).encode()),
    ):
        with sinks.replacing(stem.with_name(stem.name + suffix)) as file:
            file.write(data)
