"""Keep a small sample of what a release stores, and a list of its names.

Run it once per release, with that release on the path and in an empty folder with a neutral name,
since an output folder's state holds the paths of its inputs. Then move the folder's contents to
`tests/release/<commit>/`. Everything comes from the synthetic samples.

    python make.py SAMPLE_RECORDS
"""

import dataclasses
import inspect
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import typer
import wfdb

import mobiwave
from mobiwave.cli.app import build
from mobiwave.cli.messages import Exit

FORMATS = "csv", "json", "jsonl", "parquet"
FIT_FMM = "fit-fmm records/ecg --stop 2.2 -k 2"
FIT_AFD = "fit-afd records/ecg --window 1 --stop 1 -k 2"
TABLES = {
    "ecg-waves": "ecg-waves records/ecg",
    "ecg-fiducials": "ecg-waves records/ecg --table fiducials",
    "ecg-beats": "ecg-waves records/ecg --table beats",
    "ecg-summary": "ecg-waves records/ecg --table summary",
    "fmm-waves": f"{FIT_FMM} --confidence 0.95",
    "fmm-segments": f"{FIT_FMM} --table segments",
    "afd-coefficients": FIT_AFD,
    "converted": "convert tables/afd-coefficients.csv",
    "samples": "reconstruct tables/afd-coefficients.csv --samples 4",
    "components": "reconstruct tables/afd-coefficients.csv --samples 4 --components",
    "channels": "info records/ecg",
}
FOLDERS = {
    "ecg-folder": "ecg-waves records",
    "fmm-folder": "fit-fmm records --stop 2.2 -k 2 --confidence 0.95 --format parquet",
}


def run(line: str) -> bytes:
    command = [sys.executable, "-P", "-m", "mobiwave", *line.split()]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout


def write_record(samples: Path) -> None:
    record = mobiwave.read(samples / "synthetic_ecg", ["I", "II"], stop=4)
    Path("records").mkdir()
    wfdb.wrsamp(
        "ecg",
        fs=record.fs / 2,
        units=list(record.units),
        sig_name=list(record.channels),
        p_signal=record.signals[:, ::2].T.copy(),
        fmt=["16", "16"],
        comments=["synthetic"],
        write_dir="records",
    )


def write_pickles() -> None:
    record = mobiwave.read("records/ecg", start=1.1, stop=1.9)
    objects = {
        "Record": record,
        "FmmFit": mobiwave.fit_fmm(record.signals, k=3, confidence=0.95),
        "AfdFit": mobiwave.fit_afd(record.signals, k=3),
        "Restriction": mobiwave.Restriction(alpha=(6, 1), omega=(0.01, 0.1), block=1),
        "EcgResult": mobiwave.ecg_waves("records/ecg"),
        "InputError": mobiwave.InputError("a cause"),
        "SettingsError": mobiwave.SettingsError("a cause"),
        "MobiwaveError": mobiwave.MobiwaveError("a cause"),
        "MobiwaveWarning": mobiwave.MobiwaveWarning("a cause"),
    }
    Path("pickles").mkdir()
    for name, value in objects.items():
        Path(f"pickles/{name}.pickle").write_bytes(pickle.dumps(value))
    predictions = {name: objects[name].predict() for name in ("FmmFit", "AfdFit")}
    np.savez("pickles/predictions.npz", **predictions)


def arguments_of(function) -> list[list[str]]:
    """Each argument's name, how it may be passed, and its default."""
    return [
        [each.name, each.kind.name, repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def public_names() -> dict:
    """All that a program may depend on, but for the settings and the columns."""
    functions, attributes = {}, {}
    for name in mobiwave.__all__:
        value = getattr(mobiwave, name)
        if inspect.isfunction(value):
            functions[name] = arguments_of(value)
        elif dataclasses.is_dataclass(value):
            members = {*dir(value), *(field.name for field in dataclasses.fields(value))}
            attributes[name] = sorted(each for each in members if not each.startswith("_"))
            if name != "EcgResult":  # which only `ecg_waves` makes
                functions[name] = arguments_of(value)
            for member in attributes[name]:
                if inspect.isfunction(getattr(value, member, None)):
                    functions[f"{name}.{member}"] = arguments_of(getattr(value, member))
    commands = typer.main.get_command(build()).commands
    flags = {
        name: [
            flag
            for each in command.params
            for flag in each.opts + each.secondary_opts
            if flag.startswith("-")
        ]
        for name, command in commands.items()
    }
    return {
        "all": list(mobiwave.__all__),
        "functions": functions,
        "attributes": attributes,
        "flags": flags,
        "exit_codes": [code.value for code in Exit],
    }


def main() -> None:
    write_record(Path(sys.argv[1]))
    Path("tables").mkdir()
    for name, line in TABLES.items():
        for suffix in FORMATS:
            run(f"{line} -o tables/{name}.{suffix}")
    for name, line in FOLDERS.items():
        run(f"{line} --out-dir {name}")
    Path("settings").mkdir()
    Path("settings/defaults.yaml").write_bytes(run("config"))
    for preset in "ptbxl", "holter", "eeg":
        Path(f"settings/{preset}.yaml").write_bytes(run(f"config -c {preset}"))
    chosen = "-k 2 --confidence 0.9 --weights 1,2 --restrict alpha=6:1,block=1 --stop 2.2"
    Path("settings/chosen.yaml").write_bytes(run(f"config {chosen}"))
    write_pickles()
    names = json.dumps(public_names(), indent=1)
    Path("names.json").write_text(names + "\n")


if __name__ == "__main__":
    main()
