"""What the tables are worth to a classifier: python benchmarks/classify.py [FOLDER]

Plain gradient boosting predicts each of PTB-XL's five diagnostic classes from the FMM parameters,
from the ordinary measurements, and from both. Each record is scored by a model that saw none of
its fold, and the folds keep each patient's records together. FOLDER holds records and their
labels.csv, like `ptbxl-more`, which is the default.
"""

import re
import sys
import warnings
from pathlib import Path

import common
import numpy as np
import polars as pl
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import PredefinedSplit, cross_val_predict

import mobiwave

CLASSES = "NORM", "MI", "STTC", "CD", "HYP"
FMM_COLUMN = re.compile(r"(alpha|omega|A|beta|center_ms|width_ms)_.*|r2")
ORDINARY_COLUMN = re.compile(r".*_(ms|deg|bpm)")
DEFLECTIONS = ["p_amp", "q_amp", "r_amp", "s_amp", "st_j", "st_60", "t_amp", "q_ms"]
LEAD_I, LEAD_III, AVL, V1, V3, V5 = 0, 2, 4, 6, 8, 10


def fmm_features(summary):
    """Each wave enters a lead as A cos β and A sin β, which do not jump where β wraps around."""
    columns = [name for name in summary.columns if FMM_COLUMN.fullmatch(name)]
    features = []
    for name in columns:
        if name.startswith("beta_"):
            amplitude = summary[name.replace("beta_", "A_")]
            features += [amplitude * summary[name].cos(), amplitude * summary[name].sin()]
        else:
            features.append(summary[name])
    return np.column_stack(features)


def ordinary_features(summary, leads):
    columns = [name for name in summary.columns if ORDINARY_COLUMN.fullmatch(name)]
    by_lead = {name: leads[name].to_numpy().reshape(len(summary), 12) for name in DEFLECTIONS}
    return np.column_stack([summary.select(columns), *by_lead.values(), *indices(by_lead)])


def indices(by_lead):
    """The sums and ratios by which an ECG is read, which trees cannot form by themselves."""
    r = by_lead["r_amp"]
    depth = -np.minimum(by_lead["q_amp"], by_lead["s_amp"])
    size = r + depth
    return [
        depth[:, V1] + r[:, V5:].max(axis=1),  # Sokolow-Lyon
        r[:, AVL] + depth[:, V3],  # Cornell
        r[:, LEAD_I] + depth[:, LEAD_III],  # Gubner
        r[:, V1:].max(axis=1) + depth[:, V1:].max(axis=1),
        size.sum(axis=1),
        by_lead["q_amp"] / size,
        r / size,
        by_lead["t_amp"] / size,
        by_lead["st_60"] - by_lead["st_j"],
    ]


def area_under_curve(features, truth, folds):
    model = HistGradientBoostingClassifier(max_bins=63, max_features=0.2, random_state=0)
    scores = cross_val_predict(
        model, features, truth, cv=PredefinedSplit(folds), method="decision_function"
    )
    return roc_auc_score(truth, scores)


def main(folder):
    labels = pl.read_csv(folder / "labels.csv").drop_nulls("classes")
    paths = [folder / name for name in labels["record"]]
    tables = mobiwave.run("ecg-waves", paths, tables=["summary", "leads"])
    assert len(tables["summary"]) == len(labels), "a record failed"
    fmm = fmm_features(tables["summary"])
    ordinary = ordinary_features(tables["summary"], tables["leads"])
    truths = [labels["classes"].str.contains(name).to_numpy() for name in CLASSES]
    feature_sets = {
        "FMM parameters": fmm,
        "ordinary measurements": ordinary,
        "both": np.column_stack([fmm, ordinary]),
    }
    rows = []
    for title, features in feature_sets.items():
        areas = [area_under_curve(features, truth, labels["fold"]) for truth in truths]
        rows.append([title, features.shape[1], *(f"{a:.3f}" for a in (*areas, np.mean(areas)))])
    header = ["from", "features", *CLASSES, "macro"]
    common.show(f"AUC on {len(labels)} records, by patient-wise folds", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else common.DATA / "ptbxl-more")
