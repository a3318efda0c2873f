"""The manual is complete, and its examples run."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import typer

import mobiwave
from mobiwave.cli.app import build
from mobiwave.cli.messages import Exit
from mobiwave.core.ecg.beats import Flag
from mobiwave.io.tables import schema
from mobiwave.settings.declared import declarations
from sample_records import make
from tests.helpers import EEG, ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
EXAMPLE = re.compile(r"^```(sh|crontab|python)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def page(name):
    return (ROOT / f"docs/reference/{name}.md").read_text(encoding="utf-8")


def test_every_setting_is_documented():
    assert [name for name in declarations() if f"`{name}`" not in page("settings")] == []


def test_every_other_flag_is_documented():
    text, commands = page("commands"), typer.main.get_command(build()).commands
    flags = {
        flag
        for command in commands.values()
        for parameter in command.params
        for flag in parameter.opts
        if flag.startswith("-") and parameter.name not in declarations()
    }
    assert [
        name for name in [*commands, *flags] if f"`{name}" not in text and f"## {name}" not in text
    ] == []


def test_every_column_flag_and_exit_code_is_documented():
    tables = [
        value
        for name, value in vars(schema).items()
        if name.isupper() and isinstance(value, dict) and name != "TABLES"
    ]
    # Columns that follow a pattern are documented by one example.
    patterns = {
        r"(alpha|omega)_[P-T]": "alpha_P",
        r"(A|beta)_[P-T]_\w+": "A_R_II",
        r"\w+_(se|low|high)": "M_se",
        r"(center_ms|width_ms)_[P-T]": r"\1_R",
        r"height_[P-T]_\w+": "height_R_II",
        r"skew_[P-T]_\w+": "skew_R_II",
        r"level_\d+ms_\w+": "level_80ms_II",
        r"qrs_share_after_\d+ms": "qrs_share_after_100ms",
        r"(qrs_max|qrs_min|t_level|\w+_ratio)_\w+": r"\1_II",
    }
    names = {
        next(
            (found.expand(e) for p, e in patterns.items() if (found := re.fullmatch(p, name))), name
        )
        for table in tables
        for name in table
    }
    names |= {flag.name.lower() for flag in Flag}
    assert [name for name in names if f"`{name}`" not in page("tables")] == []
    assert all(re.search(rf"\| (\d+, )*{code.value}[ ,]", page("commands")) for code in Exit)


def test_the_public_api_is_documented():
    assert [name for name in mobiwave.__all__ if name not in page("python")] == []


@pytest.fixture
def home(here):
    """Synthetic stand-ins for the files that the examples name."""
    shutil.copytree(ROOT / "sample_records", "sample_records")
    shutil.copy(EEG, "night.edf")
    Path("ptb-xl/records500/00000").mkdir(parents=True)
    names = [f"records500/00000/0000{i}_hr" for i in (1, 2)]
    signals = [make.render(make.sinus(10, seed=seed), 10, 500) for seed in range(len(names))]
    for name, x in zip(names, signals, strict=True):
        make.write_wfdb(f"ptb-xl/{name}", x, 500)
    np.save("ptbxl.npy", np.transpose(signals, (0, 2, 1)))
    holter = make.render(make.sinus(90), 90, 250)[:2]
    make.write_edf("holter.edf", holter, 250, ["I", "II"], "mV", 15)
    codes = ["{'NORM': 100.0, 'SR': 0.0}", "{'IMI': 100.0, 'SR': 0.0}"]
    rows = {"ecg_id": [1, 2], "scp_codes": codes, "filename_hr": names}
    pl.DataFrame(rows).write_csv("ptb-xl/ptbxl_database.csv")
    pl.DataFrame({"II": signals[1][1, 1016:1460]}).write_csv("beat.csv")
    Path("incoming").symlink_to("ptb-xl/records500")
    Path("venv").symlink_to(Path(sys.executable).parents[1])
    return here


@pytest.mark.parametrize(
    "path",
    [path for path in PAGES if EXAMPLE.search(path.read_text(encoding="utf-8"))],
    ids=lambda path: path.name,
)
def test_examples_run(path, home):
    search_path = f"{home}/venv/bin{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"HOME": str(home), "PATH": search_path, "SLURM_ARRAY_TASK_ID": "1"}
    names = {}
    for language, code in EXAMPLE.findall(path.read_text(encoding="utf-8")):
        if language == "python":
            exec(code, names)
            continue
        script = code.split(maxsplit=5)[5] if language == "crontab" else code
        done = subprocess.run(
            ["bash", "-euo", "pipefail", "-c", script],
            env=environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
