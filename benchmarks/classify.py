"""What the tables are worth to a classifier: python benchmarks/classify.py [FOLDER]

Plain gradient boosting predicts each of PTB-XL's five diagnostic classes from the `features`
table, from the ordinary measurements, and from the FMM parameters as `summary` has them. Each
record is scored by a model that saw none of its fold, and the folds keep each patient's records
together. FOLDER holds records and their labels.csv, like `ptbxl-more`, which is the default.
"""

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
from training import split

CLASSES = "NORM", "MI", "STTC", "CD", "HYP"
SEEDS = 3
FMM_COLUMNS = "^(alpha|omega|A|beta|center_ms|width_ms)_.*$"
ORDINARY_COLUMNS = "^.*_(ms|deg|bpm)$"
DEFLECTIONS = ["p_amp", "q_amp", "r_amp", "s_amp", "st_j", "st_60", "t_amp", "q_ms"]
LEAD_I, LEAD_III, AVL, V1, V3, V5 = 0, 2, 4, 6, 8, 10


def ordinary_features(summary, leads):
    by_lead = {name: leads[name].to_numpy().reshape(len(summary), 12) for name in DEFLECTIONS}
    return np.column_stack([summary.select(ORDINARY_COLUMNS), *by_lead.values(), *indices(by_lead)])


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


def held_out_scores(features, truth, folds):
    """The mean of a few seeds, so that the comparison does not hang on one."""
    return np.mean(
        [
            cross_val_predict(
                HistGradientBoostingClassifier(max_bins=63, max_features=0.2, random_state=seed),
                features,
                truth,
                cv=PredefinedSplit(folds),
                method="decision_function",
            )
            for seed in range(SEEDS)
        ],
        axis=0,
    )


def main(folder):
    labels = pl.read_csv(folder / "labels.csv").drop_nulls("classes")
    paths = [folder / name for name in labels["record"]]
    tables = mobiwave.run("ecg-waves", paths, tables=["summary", "leads", "features"])
    summary = tables["summary"]
    feature_sets = {
        "the features table": tables["features"].drop("record").to_numpy(),
        "ordinary measurements": ordinary_features(summary, tables["leads"]),
        "summary's FMM parameters": summary.select(FMM_COLUMNS).to_numpy(),
    }
    truths = np.column_stack([labels["classes"].str.contains(name) for name in CLASSES])
    set_aside = (labels["fold"] == int(split.PTBXL_FOLD)).to_numpy()
    rows = []
    for title, features in feature_sets.items():
        scores = np.column_stack([held_out_scores(features, y, labels["fold"]) for y in truths.T])
        areas = roc_auc_score(truths, scores, average=None)
        areas = [*areas, areas.mean(), roc_auc_score(truths[set_aside], scores[set_aside])]
        rows.append([title, features.shape[1], *(f"{area:.3f}" for area in areas)])
    header = ["from", "columns", *CLASSES, "macro", f"macro, {set_aside.sum()} set aside"]
    common.show(f"AUC on {len(labels)} records, by patient-wise folds", header, rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else common.DATA / "ptbxl-more")
