import json
import shutil

import numpy as np
import polars as pl
import pytest
import wfdb
from PIL import Image
from polars.testing import assert_frame_equal

import mobiwave
from sample_records import make
from tests.helpers import ECG, EEG, run, table, write_ecgs

# Scripts depend on these. Columns may be added at the end, and none renamed or dropped.
COLUMNS = {
    "waves": "segment channel wave M A alpha beta omega center_s peak_s trough_s r2_wave r2 "
    "start_s duration_s n_samples unit width_s",
    "fiducials": "segment channel wave onset_s peak_s offset_s amplitude unit",
    "beats": "segment qrs_s rr_ms p_ms pr_ms qrs_ms qt_ms qtc_ms r2 flags blocked_p",
    "summary": "n_beats heart_rate_bpm rr_ms p_ms pr_ms qrs_ms qt_ms qtc_ms r2 alpha_P",
    "leads": "channel p_amp q_amp r_amp s_amp st_j st_60 t_amp q_ms noise r2 unit flags",
    "trend": "start_s clock n_beats",
    "episodes": "start_s duration_s clock kind n_beats",
}
TRUTH = make.sinus(10)


@pytest.fixture(scope="module")
def result():
    return mobiwave.ecg_waves(ECG)


@pytest.mark.parametrize("name", COLUMNS)
def test_each_table_has_its_columns_and_the_values_of_the_api(name, result):
    rows, fixed = table("ecg-waves", ECG, "--table", name), ["record", *COLUMNS[name].split()]
    assert rows.columns[: len(fixed)] == fixed
    assert_frame_equal(rows, getattr(result, name), check_dtypes=False, check_exact=True)


def test_confidence_columns_keep_their_place_before_the_width():
    rows = table("ecg-waves", ECG, "--confidence", 0.9, "--beats", "median")
    assert rows.columns[17:21] == ["unit", "M_se", "M_low", "M_high"]
    assert rows.columns[-2:] == ["omega_high", "width_s"]
    assert (rows["A_low"] <= rows["A"]).all()


def test_the_sample_gives_its_true_values(result):
    row = result.summary.row(0, named=True)
    assert (row["n_beats"], row["unit"]) == (len(TRUTH), "mV")
    assert row["heart_rate_bpm"] == pytest.approx(68, abs=1)
    assert (row["pr_ms"], row["qrs_ms"], row["qt_ms"]) == pytest.approx((156, 90, 370), abs=8)
    assert row["A_R_II"] == result.waves.filter(channel="II", wave="R")["A"].median()


@pytest.mark.parametrize("form", ["json", "jsonl", "parquet"])
def test_every_format_holds_the_same_rows(here, form, result):
    assert not run("ecg-waves", ECG, "--table", "beats", "-o", f"out.{form}", "-q").stderr
    if form == "json":
        content = json.loads((here / "out.json").read_text(), parse_constant=pytest.fail)
        assert (content["format_version"], content["table"]) == (1, "beats")
        rows = content["rows"]
    else:
        rows = (pl.read_ndjson if form == "jsonl" else pl.read_parquet)(f"out.{form}").to_dicts()
    assert rows == result.beats.to_dicts()
    assert rows[0]["rr_ms"] is None


def test_paths_on_stdin_and_in_lists_name_their_records_as_given(here):
    write_ecgs("db/all", 2)
    (here / "db/RECORDS").write_text("all/r001\n")
    (here / "db/table.csv").write_text("id,file\n7,all/r001\n8,all/r000\n")
    piped = run(
        "ecg-waves", "-", "--table", "beats", "--format", "jsonl", stdin="./db/all/r001.hea\n"
    )
    assert json.loads(piped.stdout.splitlines()[0])["record"] == "./db/all/r001"
    listed = table("ecg-waves", "--list", "db/table.csv", "--column", "file", "--table", "summary")
    assert listed["record"].to_list() == ["all/r001", "all/r000"]
    both = table("ecg-waves", "db/all/r000.dat", "--list", "db/RECORDS", "--table", "summary")
    assert both["record"].to_list() == ["db/all/r000", "all/r001"]


def test_channels_range_rate_and_unit(result):
    rows = table(
        "ecg-waves",
        ECG,
        "--channels",
        "v5,1",
        "--start",
        3,
        "--stop",
        8,
        "--unit",
        "uV",
        "--table",
        "fiducials",
    )
    assert rows["channel"].unique(maintain_order=True).to_list() == ["V5", "II"]
    whole = result.fiducials.filter(pl.col("peak_s").is_between(3, 8), channel="V5", wave="QRS")
    part = rows.filter(channel="V5", wave="QRS")
    np.testing.assert_allclose(part["peak_s"], whole["peak_s"], atol=0.002)
    np.testing.assert_allclose(part["amplitude"], whole["amplitude"] / 1000, rtol=0.05)
    slow = table("ecg-waves", ECG, "--fs", 400, "--beats", "median", "--table", "summary")
    assert slow["heart_rate_bpm"][0] == pytest.approx(
        0.8 * result.summary["heart_rate_bpm"][0], abs=0.1
    )


def test_bad_inputs_get_a_line_each_and_the_others_are_processed(here):
    (here / "junk.edf").write_text("not a record")
    done = run("ecg-waves", "absent", ECG, "junk.edf", EEG, "--table", "summary", "-q", code=1)
    assert pl.read_csv(done.stdout)["record"].to_list() == [str(ECG)]
    starts = ["error: absent: no such file", "error: junk.edf: not an EDF", f"error: {EEG}: no ECG"]
    lines = done.stderr.splitlines()
    assert [line[: len(start)] for line, start in zip(lines, starts, strict=True)] == starts


def test_a_run_with_no_result_leaves_the_earlier_file(here):
    (here / "out.csv").write_text("earlier")
    assert "V9" in run("ecg-waves", ECG, "--channels", "V9", "-o", "out.csv", code=1).stderr
    assert [path.read_text() for path in here.iterdir()] == ["earlier"]


def test_verbose_names_each_record_and_the_summary_closes():
    lines = run("ecg-waves", ECG, "-v").stderr.splitlines()
    assert lines[-2] == f"done: {ECG}"
    assert lines[-1].startswith("1 record: 1 done")


def test_annotations_are_read_back_by_wfdb(here):
    beats = [
        beat for beat in make.sinus(700) if not 3 < beat.onset < 9
    ]  # two chunks, and a long skip
    make.write_wfdb("long", make.render(beats, 700, 250)[:2], 250)
    rows = table("ecg-waves", "long", "--annotations", "marks", "--table", "fiducials").drop_nulls()
    marks = wfdb.rdann("marks/long", "pqrst")
    assert marks.fs == 250
    assert (np.diff(marks.sample) >= 0).all()
    is_rhythm = np.array(marks.symbol) == "+"
    assert np.array(marks.aux_note)[is_rhythm].tolist() == ["(ASYS", "(N"]
    for index, lead in enumerate(["I", "II"]):
        own, expected = (marks.chan == index) & ~is_rhythm, rows.filter(channel=lead)
        symbols = "".join(
            f"({ {'P': 'p', 'QRS': 'N', 'T': 't'}[wave] })" for wave in expected["wave"]
        )
        assert "".join(np.array(marks.symbol)[own]) == symbols
        times = expected["onset_s", "peak_s", "offset_s"].to_numpy().ravel()
        np.testing.assert_allclose(marks.sample[own] / 250, times, atol=0.0021)


def test_side_files_of_records_with_one_name_do_not_overwrite_each_other(here):
    for folder in "a", "b":
        write_ecgs(folder, 1)
    run("ecg-waves", "a", "b", "--annotations", "marks", "--plot", "plots/ecg.svg")
    assert (
        len(list(here.glob("marks/r000*.pqrst")))
        == len(list(here.glob("plots/ecg_r000*.svg")))
        == 2
    )


def test_beats_may_come_from_an_annotation_file(here, result):
    for suffix in ".hea", ".dat":
        shutil.copy(ECG.with_suffix(suffix), here)
    samples = np.array([round(500 * (beat.onset + 0.03)) for beat in TRUTH[:-2]])
    wfdb.wrann(ECG.name, "atr", np.append(10, samples), ["+", *"N" * len(samples)])
    rows = table("ecg-waves", ECG.name, "--qrs", "atr", "--table", "beats", "--start", 1)
    np.testing.assert_allclose(rows["qrs_s"], samples[1:] / 500)
    np.testing.assert_allclose(rows["pr_ms"], result.beats["pr_ms"][1:-2], atol=5)
    assert f"{ECG.name}.qrs: no such" in run("ecg-waves", ECG.name, "--qrs", "qrs", code=1).stderr


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_plot(here, suffix, start):
    run("ecg-waves", ECG, "--plot", f"ecg.{suffix}")
    assert (here / f"ecg.{suffix}").read_bytes().startswith(start)
    if suffix == "png":
        colours = {colour[:3] for _, colour in Image.open("ecg.png").getcolors(10**6)}
        assert {
            (0, 158, 115),
            (230, 159, 0),
            (213, 94, 0),
            (204, 121, 167),
            (0, 114, 178),
        } <= colours
