"""The second promise: what a release stored opens, whole."""

import io
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import yaml

import mobiwave
from mobiwave.settings import configure
from tests.helpers import run, table
from tests.release import make


@pytest.fixture
def study(here, release):
    """A copy of the release's files, as the working folder."""
    shutil.copytree(release, here, dirs_exist_ok=True)


def read_table(path):
    path = Path(path)
    if path.suffix == ".json":
        return pl.DataFrame(json.loads(path.read_bytes())["rows"], infer_schema_length=None)
    readers = {".csv": pl.read_csv, ".jsonl": pl.read_ndjson, ".parquet": pl.read_parquet}
    return readers[path.suffix](path)


def unpickled(release, name):
    value = pickle.loads((release / f"pickles/{name}.pickle").read_bytes())
    assert type(value) is getattr(mobiwave, name)
    assert repr(value)
    return value


@pytest.mark.parametrize("name", make.TABLES)
def test_a_table_begins_with_the_released_columns(study, name):
    old = pl.read_parquet(f"tables/{name}.parquet")
    new = pl.read_parquet(io.BytesIO(run(*make.TABLES[name].split(), "--format=parquet").stdout))
    assert list(new.schema.items())[: old.width] == list(old.schema.items())
    assert new.height == old.height


@pytest.mark.parametrize("name", ["ecg-waves", "fmm-waves", "afd-coefficients"])
def test_parameters_give_the_same_signal_from_every_format(study, name):
    paths = [f"tables/{name}.{suffix}" for suffix in make.FORMATS]
    values = table("reconstruct", *paths, "--samples", 1)["value"].to_numpy()
    old = pl.read_parquet(paths[-1])
    keys = "segment", "channel"
    if name == "afd-coefficients":
        samples = pl.read_parquet("tables/samples.parquet")
        expected = samples.filter(sample=0)["value"]
    else:
        phase = 2 * (pl.col("omega") * (-pl.col("alpha") / 2).tan()).arctan()
        at_zero = pl.col("M").max() + (pl.col("A") * (pl.col("beta") + phase).cos()).sum()
        expected = old.drop_nulls("A").group_by(keys, maintain_order=True).agg(at_zero)["M"]
    np.testing.assert_allclose(values, np.tile(expected, len(paths)), atol=1e-9)


def test_coefficients_convert_as_they_did(study):
    old = read_table("tables/converted.csv")
    new = table("convert", "tables/afd-coefficients.csv")
    for column in "M", "A", "alpha", "beta", "omega", "center_s", "peak_s", "trough_s", "r2":
        np.testing.assert_allclose(new[column], old[column], atol=1e-9)


@pytest.mark.parametrize("folder", make.FOLDERS)
def test_a_folder_resumes_to_what_a_new_run_gives(study, release, folder):
    line = make.FOLDERS[folder].split()
    old_tables = [path.name for path in Path(folder).glob("[!.]*") if path.name != "run.json"]
    run(*line, "--out-dir", folder, "--resume")
    run(*line, "--out-dir", "new")
    assert json.loads(Path(folder, "run.json").read_bytes())["status"] == "complete"
    for name in old_tables:
        resumed = read_table(f"{folder}/{name}")
        assert resumed.equals(read_table(f"new/{name}"))
        assert resumed.height == read_table(release / folder / name).height
    assert "1 unchanged" in run(*line, "--out-dir", folder, "--resume").stderr


def test_yaml_settings_load_and_run(study):
    for path in Path("settings").glob("*.yaml"):
        for command in "ecg-waves", "fit-fmm":
            if (path.stem, command) != ("holter", "fit-fmm"):  # it asks for the table of beats
                configure.for_command(configure.load(str(path), {}), command)
    chosen = configure.load("settings/chosen.yaml", {})
    assert chosen.restrictions == (mobiwave.Restriction(alpha=(6, 1), block="1"),)
    written = yaml.safe_load(Path("settings/chosen.yaml").read_bytes())
    assert (chosen.components, chosen.weights) == (2, (1, 2))
    assert chosen.autocorrelated is written["autocorrelated"]
    assert table("fit-fmm", "records/ecg", "-c", "settings/chosen.yaml")["wave"].max() == 2


@pytest.mark.parametrize("name", ["FmmFit", "AfdFit"])
def test_a_pickled_fit_predicts_what_it_did(release, name):
    fit = unpickled(release, name)
    expected = np.load(release / "pickles/predictions.npz")[name]
    other_form = fit.to_afd() if name == "FmmFit" else fit.to_fmm()
    np.testing.assert_allclose(fit.predict(), expected, atol=1e-12)
    np.testing.assert_allclose(other_form.predict(), expected, atol=1e-9)
    if name == "FmmFit":
        assert (fit.confidence.omega.low < fit.omega).all()


def test_a_pickled_record_is_analysed(release):
    record = unpickled(release, "Record")
    same = mobiwave.read(release / "records/ecg", start=1.1, stop=1.9)
    np.testing.assert_allclose(mobiwave.read(record).signals, same.signals, atol=1e-12)
    assert (record.fs, record.channels, record.start_s) == (same.fs, same.channels, same.start_s)


def test_a_pickled_result_keeps_its_tables(release):
    result = unpickled(release, "EcgResult")
    for name in "waves", "fiducials", "beats", "summary":
        assert getattr(result, name).equals(pl.read_parquet(release / f"tables/ecg-{name}.parquet"))


def test_a_pickled_result_still_plots():
    result = unpickled(Path(__file__).parent / "bab63a4", "EcgResult")
    assert result.plot(start=1, stop=2, leads=[0]).findobj(lambda each: each.get_gid() == "lead")
    figure = result.plot()
    texts = {text.get_text() for axes in figure.axes for text in axes.texts}
    assert {"I", "II"} <= texts
    figure.savefig(io.BytesIO(), format="png")


def test_a_pickled_restriction_and_pickled_errors_open(release):
    expected = mobiwave.Restriction(alpha=(6, 1), omega=(0.01, 0.1), block=1)
    assert unpickled(release, "Restriction") == expected
    for name in "InputError", "SettingsError", "MobiwaveError", "MobiwaveWarning":
        assert str(unpickled(release, name)) == "a cause"
