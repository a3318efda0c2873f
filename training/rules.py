"""Model-labelled marks: what the rules of an earlier release find in the training records.

Cardiologists marked the waves of few records. For the others, the network learns from these marks
as far as the records' own labels bear them out. The release is taken from the git history.
"""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import polars as pl

RELEASE = "c15dc77"
ROOT = Path(__file__).resolve().parents[1]
POINTS = ["onset_s", "peak_s", "offset_s"]


def run(records: list[Path], folder: Path, work: Path) -> None:
    """Write the release's tables of `records` to `folder`, unless they are there already."""
    if (folder / "fiducials.parquet").exists():
        return
    source = work / RELEASE
    if not source.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(source, filter="data")
    command = [sys.executable, "-P", "-m", "mobiwave", "ecg-waves", "-", "-q", "-j", "1"]
    command += ["--out-dir", str(folder), "--format", "parquet"]
    # It exits with 1 if it refuses a record, and such a record simply has no marks.
    subprocess.run(
        command,
        input="\n".join(map(str, records)),
        text=True,
        env=os.environ | {"PYTHONPATH": str(source)},
        stderr=subprocess.DEVNULL,
        check=False,
    )


def read(folder: Path) -> dict[str, tuple[pl.DataFrame, np.ndarray]]:
    """By record: its `beats` table, and (beats, 3, 3) marks in seconds, the median over leads."""
    beats = pl.read_parquet(folder / "beats.parquet").with_columns(pl.col("flags").fill_null(""))
    marks = (
        pl.read_parquet(folder / "fiducials.parquet")
        .group_by("record", "segment", "wave", maintain_order=True)
        .agg(pl.col(POINTS).median())
        .partition_by("record", as_dict=True)
    )
    return {
        Path(key[0]).stem: (rows, marks[key][POINTS].to_numpy().reshape(-1, 3, 3).astype(float))
        for key, rows in beats.partition_by("record", as_dict=True).items()
    }
