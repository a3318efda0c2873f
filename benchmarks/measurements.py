"""The ordinary measurements and the quality flags: python benchmarks/measurements.py [PART ...]

machine: global intervals and axes against the values of the machine that recorded Chapman.
faults: how often `summary` names a fault that is put into a normal PTB-XL record.

Both use the records that are set aside. With `--training` they use the others.
"""

import csv
import sys
import warnings

import common
import numpy as np

import mobiwave
from training import split

MACHINE_COLUMNS = {
    "qrs_global_ms": "qrs_ms",
    "qt_global_ms": "qt_ms",
    "qrs_axis_deg": "qrs_axis_deg",
    "t_axis_deg": "t_axis_deg",
}
LEAD_FAULTS = {"swapped_arms", "flat_lead", "noisy_lead", "clipped"}
SWAPPED_ORDER = [0, 2, 1, 4, 3, 5, 6, 7, 8, 9, 10, 11]
"""Swapped arms exchange II with III and aVR with aVL, and invert I."""

SET_ASIDE = "--training" not in sys.argv


def labels_of(dataset):
    with (common.DATA / dataset / "labels.csv").open(newline="") as file:
        return {row["record"]: row for row in csv.DictReader(file)}


def summary_of(record):
    return mobiwave.run("ecg-waves", record, tables=["summary"])["summary"].row(0, named=True)


def machine():
    labels = labels_of("chapman")
    paths = split.records("chapman", set_aside=SET_ASIDE)
    summaries = [summary_of(path) for path in paths]
    rows = []
    for column, label in MACHINE_COLUMNS.items():
        ours = np.array([summary[column] for summary in summaries], float)
        theirs = np.array([labels[path.name][label] for path in paths], float)
        errors = (ours - theirs)[np.isfinite(ours)]
        if column.endswith("_deg"):
            errors = (errors + 180) % 360 - 180
        figures = np.mean(errors), np.mean(np.abs(errors)), np.median(np.abs(errors))
        rows.append([column, len(errors), *(f"{figure:.1f}" for figure in figures)])
    header = ["column", "measured", "bias", "mean absolute error", "median absolute error"]
    common.show(f"Against the machine, on {len(paths)} Chapman records", header, rows)


def swap_arms(x, lead, random):
    x[:] = x[SWAPPED_ORDER]
    x[0] *= -1


def flatten(x, lead, random):
    x[lead] = 0


def clip(x, lead, random):
    """Cut the lead off at 40-80% of its furthest excursion."""
    middle = np.median(x[lead])
    reach = random.uniform(0.4, 0.8) * np.abs(x[lead] - middle).max()
    x[lead] = np.clip(x[lead], middle - reach, middle + reach)


def put_white_noise(x, lead, random):
    x[lead] = random.normal(0, random.choice([0.03, 0.1, 0.3, 1.0]), x.shape[1])


def put_motion_noise(x, lead, random):
    """Ten seconds of real electrode motion, at the record's rate."""
    start = random.uniform(1400, 1790)  # in the part of it that is set aside
    noise = mobiwave.read(common.DATA / "noise/em", start=start, stop=start + 10, unit="mV")
    samples = noise.signals[0]
    positions = np.linspace(0, len(samples) - 1, x.shape[1])
    x[lead] = np.interp(positions, np.arange(len(samples)), samples)


FAULTS = {
    "swapped arms": (swap_arms, "swapped_arms"),
    "a flat lead": (flatten, "flat_lead"),
    "a clipped lead": (clip, "clipped"),
    "a lead of white noise, 0.03-1 mV": (put_white_noise, "noisy_lead"),
    "a lead of electrode motion": (put_motion_noise, "noisy_lead"),
}


def normal_records():
    """The NORM records of PTB-XL: those of `ptbxl-more` at 100 Hz, and of `ptbxl` at 500 Hz."""
    labels = labels_of("ptbxl-more")
    slow = split.records("ptbxl-more", set_aside=SET_ASIDE)
    with (common.DATA / "ptbxl/ptbxl_database.csv").open(newline="") as file:
        fast = [row["filename_hr"] for row in csv.DictReader(file) if "'NORM'" in row["scp_codes"]]
    return [
        *(path for path in slow if labels[path.name]["classes"] == "NORM"),
        *(common.DATA / "ptbxl" / n for n in fast if split.is_set_aside("ptbxl", n) == SET_ASIDE),
    ]


def flags_of(record):
    return set((summary_of(record)["flags"] or "").split(";"))


def faults():
    random = np.random.default_rng(0)
    records = [mobiwave.read(path) for path in normal_records()]
    counts = {"none (any of the four flags)": sum(bool(flags_of(r) & LEAD_FAULTS) for r in records)}
    for title, (damage, flag) in FAULTS.items():
        counts[title] = 0
        for record in records:
            x = record.signals.copy()
            damage(x, random.integers(len(x)), random)
            damaged = mobiwave.Record(x, record.fs, record.channels, record.units)
            counts[title] += flag in flags_of(damaged)
    rows = [[title, count, f"{count / len(records):.1%}"] for title, count in counts.items()]
    common.show(f"Faults in {len(records)} normal records", ["fault", "named", "share"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if not SET_ASIDE:
        sys.argv.remove("--training")
    common.run_chosen({"machine": machine, "faults": faults}, ["machine", "faults"])
