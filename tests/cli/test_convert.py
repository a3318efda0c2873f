import numpy as np
import polars as pl
import pytest
from scipy.io import loadmat, savemat

import mobiwave
from mobiwave.io.tables import schema
from tests.helpers import (
    ECG,
    EEG,
    TOY_COEFFICIENTS,
    TOY_FMM,
    TOY_POLES,
    WAVES,
    fmm,
    phases,
    r2,
    run,
    table,
)

TOY = "a,c\n0,0\n" + "".join(
    f"{a},{c}\n" for a, c in zip(TOY_POLES, TOY_COEFFICIENTS[1:], strict=True)
)


def assert_toy(rows):
    for name, expected in TOY_FMM.items():
        np.testing.assert_allclose(rows[name], expected, atol=1e-7)


def test_the_piped_tables_describe_the_same_signal():
    afd = run("fit-afd", EEG, "--channels", "Fp1,F7", "--window", 10, "-k", 15).stdout
    waves = run("convert", "-", stdin=afd).stdout
    first, second = (table("reconstruct", "-", stdin=data) for data in (afd, waves))
    assert first.drop("value").equals(second.drop("value"))
    assert (first["value"] - second["value"]).abs().max() < 1e-8 * np.ptp(first["value"].to_numpy())
    x = mobiwave.read(EEG, "F7", start=10).signals[0]
    rows = pl.read_csv(waves).filter(segment=1, channel="EEG F7")
    fitted = fmm(phases(2000), rows["A", "alpha", "beta", "omega"].rows(), rows["M"][0])
    assert rows["r2"][0] == pytest.approx(r2(x, fitted))
    assert rows["center_s"].is_sorted()
    assert (rows["unit"][0], rows["start_s"][0], rows["r2_wave"][0]) == ("uV", 10, None)


@pytest.mark.parametrize("form", ["csv", "json", "jsonl", "parquet"])
def test_there_and_back_in_each_format(here, form):
    run("convert", "-", "-o", f"fmm.{form}", "--to", "fmm", stdin=TOY)
    rows = table("convert", f"fmm.{form}")
    np.testing.assert_allclose(
        rows["c_re"].to_numpy() + 1j * rows["c_im"].to_numpy(), TOY_COEFFICIENTS, atol=1e-12
    )
    assert rows["record"].is_null().all()


def test_toy_example_and_a_table_that_is_in_the_form_already():
    assert_toy(table("convert", "-", stdin=TOY))
    assert "AFD form already" in run("convert", "-", "--to", "afd", stdin=TOY, code=1).stderr


def test_faulty_segments_are_reported_by_line_and_the_others_convert():
    poles = [(0.5, 0.2), (0.5, 0.5), (0.5, 1.2), (0.5, 0.5 + 1e-12), (0.1, 0.2)]
    lines = [f"{s},{a},0,1,1" for s, pair in enumerate(poles) for a in (0, *pair)]
    done = run("convert", "-", stdin="\n".join(["segment,a_re,a_im,c_re,c_im", *lines]), code=1)
    assert pl.read_csv(done.stdout)["segment"].to_list() == [0, 0, 4, 4]
    causes = [
        "line 7 (segment 1): the pole",
        "line 10 (segment 2): |a| is 1.2",
        "line 13 (segment 3): precision",
    ]
    assert all(cause in line for cause, line in zip(causes, done.stderr.splitlines(), strict=True))


def test_ecg_waves_with_absent_waves_reconstruct_to_their_components(here):
    run("ecg-waves", ECG, "--start", 0.5, "--stop", 4, "--channels", "II", "-o", "waves.parquet")
    parts = table("reconstruct", "waves.parquet", "--components")
    total = table("reconstruct", "waves.parquet")
    assert parts.filter(segment=0)["component"].unique(maintain_order=True).to_list() == list(
        "MQRST"
    )
    sums = parts.group_by("segment", "sample", maintain_order=True).agg(pl.col("value").sum())
    np.testing.assert_allclose(sums["value"], total["value"], atol=1e-12)
    x = mobiwave.read(ECG, "II").signals[0][np.rint(total["time_s"].to_numpy() * 500).astype(int)]
    assert np.corrcoef(x, total["value"])[0, 1] > 0.9


def test_reconstruct_simulates_from_typed_parameters():
    typed = "M,A,alpha,beta,omega\n" + "".join("0.5,{},{},{},{}\n".format(*wave) for wave in WAVES)
    rows = table("reconstruct", "-", "--samples", 5000, "--noise", 0.1, "--seed", 3, stdin=typed)
    assert np.std(rows["value"].to_numpy() - fmm(phases(5000))) == pytest.approx(0.1, rel=0.05)
    assert rows["time_s"].is_null().all()


def test_toolbox_files_under_names_of_the_users_choice(here):
    poles, coefficients = np.append(0, TOY_POLES)[None], TOY_COEFFICIENTS.reshape(1, 3, 1, 1)
    savemat("saved.mat", {"weights": coefficients, "zeros": poles, "fs": 500})
    np.save("one.npy", coefficients)
    np.save("two.npy", poles)
    rows = table("convert", "saved.mat", "one.npy", "two.npy")
    assert_toy(rows.filter(record="saved.mat"))
    assert_toy(rows.filter(record="one.npy"))
    np.save("two.npy", np.array([{}]), allow_pickle=True)
    assert "pickles are never loaded" in run("convert", "one.npy", "two.npy", code=1).stderr


@pytest.mark.parametrize(
    "name",
    ["m1_1ch.mat", "m2_1ch.mat", "m2_3ch.mat", "m4_3ch.mat", "m2_3ch_an.npy m2_3ch_coef.npy"],
)
def test_real_toolbox_files_rebuild_their_reconstruction(shared, name):
    folder = shared / "data/afd-toolbox"
    done = run("convert", *(folder / each for each in name.split()))
    assert ("coefficients of channel 0" in done.stderr) == name.startswith("m4")
    for channel, expected in enumerate(loadmat(folder / f"{name[:6]}.mat")["reconstruction"]):
        rows = pl.read_csv(done.stdout).filter(channel=channel)
        ours = fmm(phases(400), rows["A", "alpha", "beta", "omega"].rows(), rows["M"][0])
        assert np.abs(ours - expected).max() < 1e-8 * np.ptp(expected)


def test_poafd_is_refused_with_the_reason(shared):
    assert "POAFD" in run("convert", shared / "data/afd-toolbox/m5_1ch.mat", code=1).stderr


def test_labels_stay_text_in_a_csv_and_a_plot_and_survive_convert(here):
    labels = ["=1+1", "[bold]", "$x^$", "@a", 'a,"b"']
    pl.DataFrame({label: fmm(phases(100)) * (i + 1) for i, label in enumerate(labels)}).write_csv(
        "x.csv"
    )
    afd = run("fit-afd", "x.csv", "-k", 2, "--plot", "x.svg").stdout
    assert pl.read_csv(afd)["channel"].unique(maintain_order=True).to_list() == [
        "'=1+1",
        "[bold]",
        "$x^$",
        "'@a",
        'a,"b"',
    ]
    waves = run("convert", "-", stdin=afd).stdout
    back = pl.read_ndjson(run("convert", "-", "--format", "jsonl", stdin=waves).stdout)
    assert back["channel"].unique(maintain_order=True).to_list() == labels
    assert "$x^$" in (here / "x.svg").read_text()


@pytest.mark.parametrize("header", ["a,c", ",".join(schema.COEFFICIENTS)])
@pytest.mark.parametrize("command", ["convert", "reconstruct"])
def test_a_header_alone_is_an_error(here, command, header):
    done = run(command, "-", "-o", "out.csv", stdin=header + "\n", code=1)
    assert "stdin: it has a header, but no rows" in done.stderr
    assert not (here / "out.csv").exists()


def test_widths_and_instantaneous_columns_through_a_gzipped_table(here):
    typed = "k,a,c,duration_s,n_samples\n0,0,1,2,8\n1,0.5,1,2,8\n"
    run("convert", "-", "-o", "fmm.csv.gz", stdin=typed)
    waves = pl.read_csv(here / "fmm.csv.gz")
    assert waves["width_s"].to_list() == pytest.approx([2 * 4 * np.arctan(1 / 3) / (2 * np.pi)])
    rows = table("reconstruct", "fmm.csv.gz", "--components", "--instantaneous")
    assert rows.columns[-2:] == ["amplitude", "frequency_hz"]
    assert rows["frequency_hz"].max() == pytest.approx(3 / 2)
    assert "--components" in run("reconstruct", "fmm.csv.gz", "--instantaneous", code=2).stderr
