"""Score mobiwave and its peers against cardiologists' marks: accuracy.py [ludb qtdb mitdb ptbxl]"""

import common  # isort: skip

import ast
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import peers
import polars as pl
from common import DATA, SHARED, measure, show

import mobiwave

DELINEATORS = {
    "prominence-delineator": peers.prominence,
    "ecgdeli": peers.ecgdeli,
    "NeuroKit2": peers.neurokit,
}
DETECTORS = {"sleepecg": peers.sleepecg_beats, "NeuroKit2": peers.neurokit_beats}
WAVES = "P", "QRS", "T"


def peer_rows(peer, record):
    x, fs = np.array(record.signals), round(record.fs)
    try:
        found = peer(x, fs)
    except Exception as error:  # the record then counts as all missed
        print(f"{peer.__name__} fails on {record.name}: {error}", file=sys.stderr)
        return []
    if peer in DETECTORS.values():
        return [{"record": record.name, "qrs_s": sample / fs} for sample in found]
    return [
        {
            "record": record.name,
            "channel": lead,
            "wave": wave,
            "onset_s": on,
            "peak_s": peak,
            "offset_s": off,
        }
        for lead, waves in zip(record.channels, found, strict=True)
        for wave, marks in waves.items()
        for on, peak, off in peers.triples(*marks, fs)
    ]


def scores(database, table, tools):
    """Each tool's name and its scores."""
    folder = DATA / database
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "table.csv")
        line = [sys.executable, SHARED / "tools/score_waves.py", database, folder, out, "--json"]
        measure("ecg-waves", folder, "--table", table, "-o", out, "-q", stderr=subprocess.DEVNULL)
        yield "mobiwave", json.loads(subprocess.check_output(line))
        for name, peer in tools.items():
            records = map(mobiwave.read, sorted(folder.glob("*.hea")))
            rows = [row for record in records for row in peer_rows(peer, record)]
            pl.DataFrame(rows, infer_schema_length=None).write_csv(out)
            yield name, json.loads(subprocess.check_output(line))


def delineation(database, rate, title):
    rows, ours = [], None
    for name, s in scores(database, "fiducials", DELINEATORS):
        ours = ours or s
        rows.append(
            [
                name,
                *(f"{s[w][rate]:.2f}" for w in WAVES),
                f"{s['boundary_mae']:.1f}",
                f"{s['peak_mae']:.1f}",
            ]
        )
    show(
        database, ["tool", *(f"{title} {w}" for w in WAVES), "boundaries (ms)", "peaks (ms)"], rows
    )
    points = "onset", "peak", "offset"
    errors = [[w, *("{mean:+.1f} ± {sd:.1f}".format(**ours[w][p]) for p in points)] for w in WAVES]
    show(f"{database}: mobiwave's mean error ± SD (ms)", ["wave", *points], errors)


def mitdb():
    rows = [
        [name, *(f"{s['QRS'][key]:.2f}" for key in ("se", "ppv", "f1"))]
        for name, s in scores("mitdb", "beats", DETECTORS)
    ]
    show("mitdb", ["tool", "sensitivity", "PPV", "F1"], rows)


def ptbxl():
    listed = pl.read_csv(DATA / "ptbxl/ptbxl_database.csv", infer_schema=False)
    normal = listed.filter(
        [ast.literal_eval(codes).get("NORM", 0) >= 80 for codes in listed["scp_codes"]]
    )
    high, low = (
        [mobiwave.ecg_waves(DATA / "ptbxl" / name) for name in normal[column]]
        for column in ("filename_hr", "filename_lr")
    )
    fast, slow = (pl.concat(result.summary for result in results) for results in (high, low))
    labelled = [
        result.waves.filter(segment=segment)["A"].null_count() == 0
        for result in high
        for segment, flags in result.beats["segment", "flags"].rows()
        if "edge" not in (flags or "")
    ]
    rows = [
        ["mean R²", f"{fast['r2'].mean():.4f}"],
        ["beats with all five labels", f"{np.mean(labelled):.1%}"],
    ]
    rows += [
        [f"median ω of {label}", f"{fast[f'omega_{label}'].median():.3f}"] for label in "PQRST"
    ]
    rows += [
        [f"{c} at 100 against 500 Hz", f"{(fast[c] - slow[c]).abs().median():.1f}"]
        for c in ("pr_ms", "qrs_ms", "qt_ms")
    ]
    show(f"PTB-XL: {len(normal)} normal records", ["measure", "value"], rows)


if __name__ == "__main__":
    parts = {
        "ludb": lambda: delineation("ludb", "f1", "F1"),
        "qtdb": lambda: delineation("qtdb", "se", "sensitivity"),
        "mitdb": mitdb,
        "ptbxl": ptbxl,
    }
    common.run_chosen(parts, list(parts))
