"""Model-labelled marks: what the rules of an earlier release found in the training records.

Cardiologists marked the waves of few records. For the others, the network learns from these marks
as far as the records' own labels bear them out. They are stored beside this file, so training needs
no git history. `python -m training.rules` makes them again, and does need it.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from training import split

RELEASE = "c15dc77"
DATASETS = "mitdb", "pwave", "chapman", "ptbxl-more", "cinc2017"
STORED = Path(__file__).with_name("rule_marks.parquet")
"""A row per beat: its time, its flags, and its marks from that time, in whole ms."""
POINTS = ["onset", "peak", "offset"]
MARKS = [f"{point}_{wave}" for wave in ("P", "QRS", "T") for point in POINTS]


def read(dataset: str) -> dict[str, tuple[pl.DataFrame, np.ndarray]]:
    """By record: `qrs_s` and `flags` of its beats, and their (beats, 3, 3) marks in seconds."""
    beats = pl.read_parquet(STORED).filter(dataset=dataset)
    beats = beats.with_columns(qrs_s=pl.col("step_ms").cum_sum().over("record") / 1000)
    beats = beats.with_columns(pl.col(MARKS) / 1000 + pl.col("qrs_s"))
    return {
        name: (rows.select("qrs_s", "flags"), rows[MARKS].to_numpy().reshape(-1, 3, 3))
        for (name,), rows in beats.partition_by("record", as_dict=True).items()
    }


def _labelled(dataset: str, source: Path) -> pl.DataFrame:
    """Run the release at `source`. A mark is the median over the leads."""
    folder = source / dataset
    command = [sys.executable, "-P", "-m", "mobiwave", "ecg-waves", "-", "-q", "-j", "1"]
    # It exits with 1 if it refuses a record, and such a record simply has no marks.
    subprocess.run(
        [*command, "--out-dir", str(folder), "--format", "parquet"],
        input="\n".join(map(str, split.records(dataset, set_aside=False))),
        text=True,
        env=os.environ | {"PYTHONPATH": str(source)},
        stderr=subprocess.DEVNULL,
        check=False,
    )
    keys = ["record", "segment"]
    marks = (
        pl.read_parquet(folder / "fiducials.parquet")
        .rename({f"{point}_s": point for point in POINTS})
        .pivot("wave", index=keys, values=POINTS, aggregate_function="median")
    )
    beats = pl.read_parquet(folder / "beats.parquet").join(marks, keys, maintain_order="left")
    qrs_ms = (1000 * pl.col("qrs_s")).round()
    return beats.select(
        pl.lit(dataset).alias("dataset"),
        pl.col("record").map_elements(lambda path: Path(path).stem, pl.String),
        (qrs_ms - qrs_ms.shift(fill_value=0)).over("record").cast(pl.Int32).alias("step_ms"),
        pl.col("flags").fill_null(""),
        (pl.col(MARKS) * 1000 - qrs_ms).round().cast(pl.Int16),
    )


def main() -> None:
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=STORED.parents[1])
    with tempfile.TemporaryDirectory() as source, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(source, filter="data")
        beats = pl.concat([_labelled(dataset, Path(source)) for dataset in DATASETS])
    beats.write_parquet(STORED, compression_level=22)


if __name__ == "__main__":
    main()
