"""Write a synthetic 12-lead ECG, as a WFDB record or as a CSV signal."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mobiwave.io import writing
from mobiwave.io.leads import STANDARD_LEADS
from mobiwave.io.records import writers
from mobiwave.io.records.layout import RecordLayout

MARK = "# Synthetic ECG from mobiwave simulate"
STEPS_PER_MV = 1_000_000


def is_ours(path: Path) -> bool:
    """Whether a header or a CSV signal was written here, and so may be replaced."""
    with path.open("rb") as file:
        return MARK.encode() in file.read(4096)


def write_csv(path: Path, signals: NDArray[np.floating[Any]], fs: float) -> None:
    header = f"{MARK}\ntime_s," + ",".join(f"{lead} (mV)" for lead in STANDARD_LEADS)
    rows = np.column_stack([np.arange(signals.shape[1]) / fs, signals.T])
    with writing.replacing(path) as file:
        np.savetxt(file, rows, "%.6f", ",", header=header, comments="")


def write_wfdb(stem: Path, signals: NDArray[np.floating[Any]], fs: float) -> None:
    layout = RecordLayout(channels=STANDARD_LEADS, units=["mV"] * len(signals), fs=fs)
    writers.write_wfdb(stem, layout, [signals], gains=[STEPS_PER_MV] * len(signals), comment=MARK)
