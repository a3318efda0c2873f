"""The quarter of each data set that no weight and no constant may be tuned on.

A record's side follows from a hash of its patient, or of its own name where the patient is not
known. So it never changes, and a patient who appears in two sets is on the same side in both.
"""

import csv
import hashlib
import os
import re
from functools import cache
from pathlib import Path

SHARED = Path(os.environ.get("MOBIWAVE_SHARED", Path(__file__).resolve().parents[2] / "shared"))
DATA = SHARED / "data"

HASH_BYTE = 5
"""Chosen before any training, for the counts alone: it takes 4 of the 16 MIT-BIH records."""
PTBXL_FOLD = "5"
"""`ptbxl-more` names no patients, but its five folds keep each patient's records together."""
NOISE_TRAINING_SHARE = 0.75
"""Of each record in `noise`, the part after this share is set aside."""
SAME_PATIENT = {"mitdb/202": "mitdb/201"}


def is_set_aside(dataset: str, record: str | Path) -> bool:
    """Whether a record is kept for the final figures.

    `dataset` is its folder in the data, such as "ludb". `record` is its name or its path.
    """
    name = Path(record).stem
    if dataset == "ptbxl-more":
        return _column("ptbxl-more/labels.csv", "record", "fold")[name] == PTBXL_FOLD
    digest = hashlib.sha256(patient(dataset, name).encode()).digest()
    return digest[HASH_BYTE] % 4 == 0


def is_for_validation(dataset: str, record: str | Path) -> bool:
    """Whether a training record is among the fifth on which designs and constants are compared."""
    digest = hashlib.sha256(patient(dataset, Path(record).stem).encode()).digest()
    return digest[0] % 5 == 0 and not is_set_aside(dataset, record)


def records(dataset: str, *, set_aside: bool) -> list[Path]:
    """The WFDB records on one side of a set, as paths without an extension."""
    paths = sorted(header.with_suffix("") for header in (DATA / dataset).rglob("*.hea"))
    return [path for path in paths if is_set_aside(dataset, path) == set_aside]


def patient(dataset: str, name: str) -> str:
    """A key that is the same for all the records known to come from one person."""
    if dataset in ("ptbxl", "beats"):
        ecg_id = re.findall(r"\d+", name)[0].lstrip("0")
        patients = _column("ptbxl/ptbxl_database.csv", "ecg_id", "patient_id")
        return f"ptbxl/{patients.get(ecg_id, name)}"
    if dataset == "qtdb" and re.fullmatch(r"sel[12]\d\d", name):
        dataset, name = "mitdb", name.removeprefix("sel")
    if dataset == "svdb":  # the QT Database's sel8NN is an excerpt of its record 8NN
        dataset, name = "qtdb", f"sel{name}"
    if dataset == "pwave":
        dataset = "mitdb"
    key = f"{dataset}/{name}"
    return SAME_PATIENT.get(key, key)


@cache
def _column(table: str, key: str, column: str) -> dict[str, str]:
    with (DATA / table).open(newline="", encoding="utf-8") as file:
        return {row[key]: row[column] for row in csv.DictReader(file)}
