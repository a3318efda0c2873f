"""What the parameters of normal PTB-XL records are worth: parameters.py [labels rates ranges]

The figures are those of the records set aside. With MOBIWAVE_TUNING=1 they are those of the others.
"""

import common  # isort: skip

import ast
import os

import numpy as np
import polars as pl
from common import DATA, show

import mobiwave
from training import split

SET_ASIDE = not os.environ.get("MOBIWAVE_TUNING")
TALL_R_MV = 0.5
STABLE = "omega_Q", "omega_R", "omega_S", "A_Q_II", "A_R_II", "A_S_II"


def normal_pairs(set_aside):
    """The 500 Hz and the 100 Hz copy of each normal record."""
    listed = pl.read_csv(DATA / "ptbxl/ptbxl_database.csv", infer_schema=False)
    return [
        (DATA / "ptbxl" / high, DATA / "ptbxl" / low)
        for codes, high, low in listed["scp_codes", "filename_hr", "filename_lr"].rows()
        if ast.literal_eval(codes).get("NORM", 0) >= 50
        and split.is_set_aside("ptbxl", high) == set_aside
    ]


def more_normals(set_aside):
    """Further normal records, at 100 Hz."""
    listed = pl.read_csv(DATA / "ptbxl-more/labels.csv", infer_schema=False)
    names = listed.filter(classes="NORM")["record"]
    own = [name for name in names if split.is_set_aside("ptbxl-more", name) == set_aside]
    return [DATA / "ptbxl-more" / name for name in own]


def r_carries_the_peak(result):
    """For each tall R of II and V5: whether R rises most from the window's start."""
    peaks = result.fiducials.filter(
        pl.col("channel").is_in(["II", "V5"]), pl.col("amplitude") > TALL_R_MV, wave="QRS"
    ).select("segment", "channel", at="peak_s")
    waves = result.waves.drop_nulls("A").join(peaks, ["segment", "channel"])

    def value(phase):
        turned = 2 * (pl.col("omega") * ((phase - pl.col("alpha")) / 2).tan()).arctan()
        return pl.col("A") * (pl.col("beta") + turned).cos()

    phase = 2 * np.pi * (pl.col("at") - pl.col("start_s")) / pl.col("duration_s")
    largest = pl.col("wave").sort_by(value(phase) - value(0)).last()
    return (waves.group_by("segment", "channel").agg(largest)["wave"] == "R").to_list()


def labels():
    sets = {
        "500 Hz": [high for high, _ in normal_pairs(SET_ASIDE)],
        "100 Hz": [low for _, low in normal_pairs(SET_ASIDE)] + more_normals(SET_ASIDE),
    }
    rows = []
    for name, paths in sets.items():
        results = [mobiwave.ecg_waves(path) for path in paths]
        carried = [each for result in results for each in r_carries_the_peak(result)]
        r2 = pl.concat(result.summary["r2"] for result in results).mean()
        rows.append([name, len(paths), len(carried), f"{np.mean(carried):.1%}", f"{r2:.4f}"])
    show("Labels", ["rate", "records", "tall peaks", "carried by R", "mean R²"], rows)


def rates():
    pairs = normal_pairs(SET_ASIDE)
    high, low = (summaries(paths) for paths in zip(*pairs, strict=True))
    rows = [[c, f"{((high[c] - low[c]) / high[c]).abs().median():.1%}"] for c in STABLE]
    show(f"100 against 500 Hz, {len(pairs)} records", ["column", "median difference"], rows)


def summaries(paths):
    return mobiwave.run("ecg-waves", list(paths), tables="summary")["summary"]


def ranges():
    """Nothing is tuned on these ranges or scored by them, so they take every normal record."""
    paths = []
    for set_aside in True, False:
        paths += [low for _, low in normal_pairs(set_aside)] + more_normals(set_aside)
    summary = summaries(paths)
    patterns = {"center_ms_{}": 0, "width_ms_{}": 0, "omega_{}": 3, "A_{}_II": 2, "A_{}_V5": 2}
    rows = [
        [f"`{pattern.format('*')}`"]
        + [spread(summary[pattern.format(label)], digits) for label in "PQRST"]
        for pattern, digits in patterns.items()
    ]
    show(f"Median (5th to 95th percentile) of {len(paths)} records", ["", *"PQRST"], rows)


def spread(column, digits):
    low, median, high = (f"{column.quantile(q):.{digits}f}" for q in (0.05, 0.5, 0.95))
    return f"{median} ({low} to {high})"


if __name__ == "__main__":
    parts = {"labels": labels, "rates": rates, "ranges": ranges}
    common.run_chosen(parts, list(parts))
