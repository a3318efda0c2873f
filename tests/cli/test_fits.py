import numpy as np
import polars as pl
import pytest

import mobiwave
from sample_records import make
from tests.helpers import ECG, EEG, WAVES, fmm, phases, run, table

T = phases(200)
PARAMETERS = ["A", "alpha", "beta", "omega"]


@pytest.fixture
def beat(here):
    pl.DataFrame({"x": fmm(T), "y": 2 * fmm(T)}).write_csv("beat.csv")
    return "beat.csv"


def test_a_csv_signal_is_fitted_whole_and_has_no_times_without_a_rate(beat, here):
    rows = table("fit-fmm", beat, "-k", 3, "--plot", "beat.png")
    assert rows["wave"].to_list() == [1, 2, 3] * 2
    np.testing.assert_allclose(rows.filter(channel="x")[PARAMETERS], WAVES, atol=1e-7)
    assert rows.select(
        "center_s", "peak_s", "start_s", "duration_s", "n_samples", "unit"
    ).unique().rows() == [(None, None, None, None, 200, "a.u.")]
    assert (here / "beat.png").stat().st_size > 20_000


def test_with_a_rate_the_times_are_those_of_the_waves(beat):
    rows = table("fit-fmm", beat, "--components", 3, "--fs", 100, "--channels", "x", "--penalty", 0)
    fine = phases(100_000)
    for row, wave in zip(rows.iter_rows(named=True), WAVES, strict=True):
        alone = fmm(fine, [wave])
        expected = np.array(
            [(wave[1] + np.pi) % (2 * np.pi), *fine[[alone.argmax(), alone.argmin()]]]
        )
        assert (row["center_s"], row["peak_s"], row["trough_s"]) == pytest.approx(
            expected / np.pi, abs=1e-4
        )


def test_flags_reach_the_fitter(beat):
    x = np.array([fmm(T), 2 * fmm(T)])
    rows = table(
        "fit-fmm",
        beat,
        "-k",
        2,
        "--method",
        "backfit",
        "--grid",
        "40,9",
        "--sweeps",
        1,
        "--no-post-optimize",
        "--weights",
        "1,3",
    )
    fit = mobiwave.fit_fmm(
        x, 2, method="backfit", grid=(40, 9), sweeps=1, post_optimize=False, weights=[1, 3]
    )
    np.testing.assert_allclose(rows["A"], fit.A.ravel())
    rows = table(
        "fit-afd",
        beat,
        "--target-r2",
        0.995,
        "--method",
        "cyclic",
        "--grid",
        "0x20",
        "--repeat-poles",
    )
    fit = mobiwave.fit_afd(x, target_r2=0.995, method="cyclic", grid=(0, 20), repeat_poles=True)
    np.testing.assert_allclose(rows["c_re"], fit.coefficients.real.ravel(), atol=1e-12)
    assert rows.columns == [
        "record",
        "segment",
        "channel",
        "k",
        "a_re",
        "a_im",
        "c_re",
        "c_im",
        "r2",
        "start_s",
        "duration_s",
        "n_samples",
        "unit",
    ]


def test_restrictions_and_confidence_from_yaml_and_from_flags(here):
    pl.DataFrame({"x": fmm(T) + np.random.default_rng(0).normal(0, 0.05, 200)}).write_csv("x.csv")
    (here / "fit.yaml").write_text(
        "k: 3\nconfidence: .95\nrestrictions:\n- {alpha: [5, 0.5], omega: 0.06:0.1}\n"
    )
    done = run("fit-fmm", "x.csv", "-c", "fit.yaml", "--autocorrelated")
    flags = [
        "-k",
        3,
        "--confidence",
        0.95,
        "--autocorrelated",
        "--restrict",
        "alpha=5:0.5,omega=0.06:0.1",
    ]
    assert run("fit-fmm", "x.csv", *flags).stdout == done.stdout
    rows = pl.read_csv(done.stdout)
    assert rows.columns[-16:-1] == [
        f"{name}_{part}" for name in ["M", *PARAMETERS] for part in ("se", "low", "high")
    ]
    assert rows["omega"][1] == pytest.approx(0.06)
    assert rows["omega_se"].is_null().to_list() == [False, True, False]
    assert "intervals of omega are empty" in done.stderr


def test_uneven_times_missing_samples_and_a_period(here):
    times = np.append(0, np.sort(np.random.default_rng(0).uniform(0, 48, 300)))
    x = fmm(2 * np.pi * times / 24)
    x[50:55] = np.nan
    pl.DataFrame({"time_s": times, "x": x}).write_csv("x.csv")
    rows = table("fit-fmm", "x.csv", "-k", 3, "--period", 24, "--plot", "x.png")
    np.testing.assert_allclose(rows[PARAMETERS], WAVES, atol=1e-6)
    assert rows["duration_s"][0] == 24


def test_periods_are_averaged_into_the_first(here):
    pl.DataFrame({"x": np.tile(fmm(T), 3)}).write_csv("x.csv")
    rows = table("fit-fmm", "x.csv", "-k", 3, "--periods", 3, "--fs", 100)
    np.testing.assert_allclose(rows[PARAMETERS], WAVES, atol=1e-6)
    assert rows.select("duration_s", "n_samples").row(0) == (2, 200)


def test_an_ecg_is_cut_into_the_beats_of_ecg_waves():
    rows = table("fit-fmm", ECG, "--table", "segments")
    beats = mobiwave.ecg_waves(ECG).waves.filter(channel="I", wave="R")
    assert rows.columns == [
        "record",
        "segment",
        "start_s",
        "duration_s",
        "n_samples",
        "components",
        "r2",
        "flags",
    ]
    assert rows["start_s"].to_list() == beats["start_s"].to_list()
    assert rows["r2"].min() > 0.98


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([], [(0, 2000, None), (10, 2000, None)]),
        (["--window", 8, "--start", 1], [(1, 1600, None), (9, 1600, None), (17, 600, "edge")]),
        (["--segment", "whole"], [(0, 4000, None)]),
    ],
)
def test_other_records_are_cut_into_windows(flags, expected):
    rows = table("fit-afd", EEG, "--table", "segments", *flags)
    assert rows.select("start_s", "n_samples", "flags").rows() == expected


def test_windows_are_not_fitted_across_a_gap_and_keep_their_numbers_across_chunks(here):
    x = make.eeg(250, 100)[:2] / 1000
    x[:, 150] = x[0, 22_050] = np.nan
    make.write_wfdb("eeg", x, 100, ["Fp1", "Fp2"])
    done = run("fit-afd", "eeg", "--window", 1, "-k", 2, "--out-dir", "out")
    segments, rows = pl.read_csv("out/segments.csv"), pl.read_csv("out/coefficients.csv")
    assert segments["segment"].to_list() == segments["start_s"].to_list() == list(range(250))
    assert segments.filter(flags="missing").select("segment", "components").rows() == [
        (1, 0),
        (220, 2),
    ]
    assert set(rows.filter(pl.col("segment").is_in([1, 220]))["channel"]) == {"Fp2"}
    assert "a segment is not fitted: its samples are missing" in done.stderr


def test_channels_share_poles_unless_told_otherwise(here):
    common = [
        "fit-afd",
        EEG,
        "--channels",
        "fp1,O2",
        "--stop",
        10,
        "-k",
        4,
        "--weights",
        "variance",
    ]
    assert table(*common).filter(k=1)["a_re"].n_unique() == 1
    assert (
        table(*common, "--per-channel", "--method", "hybrid", "--plot", "eeg.svg")
        .filter(k=1)["a_re"]
        .n_unique()
        == 2
    )


def test_poles_come_from_a_table(beat, here):
    (here / "poles.csv").write_text("a\n0.5+0.1i\n-0.3j\n")
    rows = table("fit-afd", beat, "--poles", "poles.csv", "--channels", "x")
    assert rows.select("a_re", "a_im").rows() == [(0, 0), (0.5, 0.1), (0, -0.3)]
    rows.write_csv("own.csv")
    assert table("fit-fmm", beat, "--poles", "own.csv")["omega"][1] == pytest.approx(0.7 / 1.3)
    (here / "poles.csv").write_text("a\n1.5\n")
    assert "|a| is 1.5" in run("fit-afd", beat, "--poles", "poles.csv", code=2).stderr


def test_a_signal_that_cannot_be_fitted_says_why(here):
    (here / "flat.csv").write_text("x\n" + "1\n" * 50)
    (here / "short.csv").write_text("x\n1\n2\n4\n3\n1\n7\n")
    errors = run("fit-fmm", "flat.csv", "short.csv", code=1).stderr
    assert "flat.csv: the signal is flat" in errors
    assert "short.csv: 6 samples allow at most 1 components" in errors


def test_too_small_a_k_is_said_once_however_many_chunks_there_are(here):
    make.write_wfdb("eeg", make.eeg(3 * 210, 100)[-1:] / 1000, 100, ["O2"])
    done = run("fit-afd", "eeg", "--window", 3, "-k", 2, "--band", "4:30", "--table", "segments")
    assert done.stderr.count("K = 2 is too small") == 1
    assert len(pl.read_csv(done.stdout)) == 210


@pytest.mark.parametrize(
    ("preset", "flags"),
    [("eeg", []), ("eeg-rhythms", ["--stop", 2]), ("erp", ["--events", "tone"])],
)
def test_each_eeg_preset_suits_the_sample(preset, flags):
    result = run("fit-fmm", EEG, "-c", preset, *flags)
    waves = pl.read_csv(result.stdout)
    assert "warning" not in result.stderr
    assert waves["r2"].median() > 0.75
    if preset == "erp":
        n100 = waves.filter(channel="EEG C3").sort("A").row(-1, named=True)
        assert n100["trough_s"] == pytest.approx(0.1, abs=0.01)
