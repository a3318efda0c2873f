"""Help, usage errors, the terminal, and the small commands."""

import os
import pty
import re
import shutil
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

import mobiwave
from mobiwave.cli.app import COMMANDS
from mobiwave.settings import yaml_files
from sample_records import make
from tests.helpers import COMMAND, ECG, EEG, run, table, turn


def on_terminal(*arguments):
    ours, theirs = pty.openpty()
    environment = os.environ | {"COLUMNS": "100", "TERM": "xterm"}
    with subprocess.Popen(
        [*COMMAND, *map(str, arguments)], stdout=theirs, stderr=theirs, env=environment
    ):
        os.close(theirs)
        shown = b""
        while True:
            try:
                shown += (data := os.read(ours, 65536))
            except OSError:
                data = b""
            if not data:
                os.close(ours)
                return shown.decode()


def test_version():
    assert run("--version").stdout.decode() == f"mobiwave {mobiwave.__version__}\n"


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example_and_imports_nothing_heavy(command):
    line = [sys.executable, "-X", "importtime", "-m", "mobiwave", command, "--help"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    assert f"Example:\n  mobiwave {command} " in done.stdout
    assert not re.search(r"\| +(numpy|polars|numba|yaml)$", done.stderr, re.MULTILINE)


def test_shell_completion():
    variables = {
        "_MOBIWAVE_COMPLETE": "complete_bash",
        "COMP_WORDS": "mobiwave fit-fmm --conf",
        "COMP_CWORD": "2",
    }
    assert set(run(env=os.environ | variables).stdout.split()) == {b"--config", b"--confidence"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("ecg-waves", "give a record"),
        ("ecg-waves x --table segments", "waves, fiducials, beats, summary"),
        ("ecg-waves x --resume", "needs --out-dir"),
        ("ecg-waves x -o a.csv --out-dir b", "not both"),
        ("ecg-waves x -o a.xlsx", "--format"),
        ("ecg-waves x -o nowhere/a.csv", "nowhere/a.csv: No such file"),
        ("ecg-waves x --plot a.jpg", ".png, .svg, .pdf"),
        ("ecg-waves x -c nothing", "erp, holter, ptbxl"),
        ("ecg-waves --list absent", "absent: no such file"),
        ("fit-fmm x.csv -o x.csv", "also an input"),
        ("fit-fmm x -k 1000", "<= 200"),
        ("fit-fmm x --restrict omega=0.5:0.1", "omega"),
        ("ecg-waves x --tables beats", "needs --out-dir"),
        ("simulate y --seconds soon", "such as 10:00"),
        ("simulate y --seconds 500ms", "less than 1 s"),
        ("simulate x.csv", "not from simulate"),
    ],
)
def test_wrong_usage_is_one_line_and_nothing_is_done(here, arguments, cause):
    (here / "x.csv").write_text("mine")
    done = run(*arguments.split(), code=2)
    (line,) = done.stderr.splitlines()
    assert cause in line
    assert not done.stdout
    assert [path.read_text() for path in here.iterdir()] == ["mine"]


def test_a_terminal_gets_a_bar_and_a_short_table_in_which_labels_are_text(here):
    make.write_wfdb(
        "odd", make.render(make.sinus(10), 10, 250)[:2], 250, ["[bold]ECG", "ECG\x1b[2J"]
    )
    shown = on_terminal("ecg-waves", "odd")
    assert re.search(r"20 of 110 rows.*-o FILE", shown)
    assert "[bold]ECG" in shown
    assert "\x1b[2J" not in shown
    assert "records/s" in shown
    for flags in ["--format", "csv"], ["-o", "-"], ["-o", "/dev/stdout"]:
        shown = on_terminal("ecg-waves", "odd", "-q", *flags)
        assert shown.count("\n") == 111
        assert "\x1b" not in shown
        assert "ECG\\x1b[2J" in shown


def in_shell(line):
    script = f'"$@" {line}'
    return subprocess.run(["sh", "-c", script, "sh", *COMMAND], capture_output=True, text=True)


@pytest.mark.parametrize(
    ("line", "stderr"),
    [
        (f"ecg-waves {ECG} -q -o out.csv <&- >&-", ""),
        (f"ecg-waves {ECG} --out-dir out <&- >&- 2>&-", ""),
        (f"ecg-waves {ECG} >&-", "error: stdout: it is closed\n"),
        ("config >&-", "error: stdout: it is closed\n"),
        ("ecg-waves - <&-", "error: stdin: it is closed\n"),
        ("convert - <&-", "it is closed\n"),
        ("config > /dev/full", "error: stdout: no space left on device\n"),
        ("--help > /dev/full", "error: stdout: no space left on device\n"),
        (f"info {ECG} > /dev/full", "error: stdout: no space left on device\n"),
    ],
)
def test_a_closed_or_full_stream_fails_only_what_needs_it(here, line, stderr):
    done = in_shell(line)
    assert done.stderr.endswith(stderr)
    assert len(done.stderr.splitlines()) == done.returncode == (1 if stderr else 0)


def test_the_help_names_every_preset():
    text = " ".join(run("config", "--help").stdout.decode().split())
    named = re.search(r"a preset: (.*?)\.", text)[1]
    assert set(re.split(", | or ", named)) == set(yaml_files.presets())


def test_simulate_takes_a_time_with_a_unit(here):
    run("simulate", "made", "--seconds", "0.05min", "--fs", 100)
    assert mobiwave.read("made").signals.shape == (12, 300)


def test_info(here):
    x = make.render([], 4, 250)[:1]
    x[0, 250:500] = np.nan
    make.write_wfdb("gap", x, 250)
    rows = table("info", "gap", EEG, "absent", code=1)
    assert rows.row(0) == ("gap", 0, "I", "ecg", "I", 250, "mV", "mV", 1000, 4, "1-2", None)
    assert rows.select("channel", "kind", "fs", "unit", "duration_s").row(1) == (
        "EEG Fp1",
        "eeg",
        200,
        "uV",
        20,
    )


def test_config_prints_what_is_in_force_and_loads_again(here):
    text = run("config", "-c", "eeg", "-k", 7, "--restrict", "alpha=6:1").stdout
    assert b"\ncomponents: 7\n" in text
    assert b"\nwindow: 10.0\n" in text
    (here / "mine.yaml").write_bytes(text)
    assert run("config", "--config", "mine.yaml").stdout == text


@pytest.mark.parametrize("name", [[], ["-o", "made/ecg.csv"]])
def test_ecg_waves_recovers_what_simulate_wrote(here, name):
    path = run("simulate", *name, "--heart-rate", 80, "--noise", 0.005).stdout
    found = table("ecg-waves", "-", "-c", "ptbxl", "--penalty", 0, stdin=path)
    truth = pl.read_csv(next(here.rglob("*_truth.csv")))
    both = found.join(truth, ["record", "segment", "channel", "wave"]).filter(
        pl.col("segment").is_between(1, 11)
    )
    assert len(both) == 11 * 12 * 5
    assert (both["center_s"] - both["center_s_right"]).abs().max() < 0.006
    assert (both["omega"] / both["omega_right"]).is_between(0.85, 1.15).all()
    large = both.filter(pl.col("A_right") > 0.4)
    assert (large["A"] / large["A_right"]).median() == pytest.approx(1, abs=0.03)
    assert np.median(turn(large["beta"].to_numpy(), large["beta_right"].to_numpy())) < 0.05


def test_the_sample_records_are_what_their_script_makes(tmp_path):
    make.main(tmp_path)
    for path in ECG, EEG:
        np.testing.assert_allclose(
            mobiwave.read(tmp_path / path.name).signals, mobiwave.read(path).signals, atol=1e-9
        )


@pytest.mark.parametrize("command", ["convert", "reconstruct"])
def test_tables_are_converted_without_waiting_for_the_kernels(command, tmp_path):
    table = tmp_path / "poles.csv"
    table.write_text("a,c\n0,1\n0.5+0.1j,1+2j\n")
    line = [sys.executable, "-X", "importtime", "-m", "mobiwave", command, table]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    assert "polars" in done.stderr
    assert "llvmlite" not in done.stderr


def test_wildcards_are_expanded_on_windows_whose_shells_leave_that_to_programs(here):
    for name in "a.edf", "b.edf":
        shutil.copy(EEG, name)
    as_on_windows = (
        "import os, types, typer.core, mobiwave.cli;"
        "typer.core.os = types.SimpleNamespace(**vars(os) | {'name': 'nt'});"
        "mobiwave.cli.main()"
    )
    line = [sys.executable, "-c", as_on_windows, "info", "*.edf"]
    rows = subprocess.run(line, capture_output=True, text=True, check=True).stdout.splitlines()
    assert {row.split(",")[0] for row in rows[1:]} == {"a.edf", "b.edf"}
