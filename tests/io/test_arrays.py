"""Files of arrays. NumPy, SciPy and h5py write them, so the truth is the array that was saved."""

import contextlib
import io
import pickle
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.io import savemat

import mobiwave
from mobiwave import InputError, MobiwaveWarning
from mobiwave.io.hints import Hints
from mobiwave.io.inputs import find_inputs
from mobiwave.io.leads import STANDARD_LEADS
from tests.helpers import ECG
from tests.io.record_files import assert_same

pytestmark = [
    pytest.mark.filterwarnings("error::mobiwave.errors.MobiwaveWarning"),
    pytest.mark.usefixtures("here"),
]

X = np.cumsum(np.random.default_rng(0).normal(size=(4, 300, 2)), axis=1)
"""Records × samples × leads."""


def names(*inputs, **hints):
    return [each.name for each in find_inputs(inputs, None, None, io.BytesIO(), Hints(**hints))]


def save_hdf5(path, variables, **options):
    with pytest.importorskip("h5py").File(path, "w") as file:
        for name, value in variables.items():
            values = np.asarray(value)
            values = values.astype("S") if values.dtype.kind == "U" else values
            file.create_dataset(name, data=values, **(options if values.ndim > 1 else {}))


def save_matlab_7_3(path, variables):
    """HDF5 behind a header of 512 bytes, with the axes reversed and texts in cells."""
    h5py = pytest.importorskip("h5py")

    def add(name, values, kind):
        file[name] = np.atleast_2d(values).T
        file[name].attrs["MATLAB_class"] = np.bytes_(kind)
        return file[name].ref

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            if np.asarray(value).dtype.kind != "U":
                add(name, value, "double")
                continue
            cells = [add(f"#refs#/{w}", np.array(list(w.encode()), "u2"), "char") for w in value]
            add(name, np.array(cells, h5py.ref_dtype), "cell")
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def as_cells(variables):
    return {k: np.array(v, object) if isinstance(v, list) else v for k, v in variables.items()}


WRITERS = {
    "plain.npz": lambda path, variables: np.savez(path, **variables),
    "zipped.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "v6.mat": savemat,
    "v7.mat": lambda path, variables: savemat(path, as_cells(variables), do_compression=True),
    "struct.mat": lambda path, variables: savemat(path, {"ECG": variables}),
    "v73.mat": save_matlab_7_3,
    "plain.h5": save_hdf5,
    "chunked.hdf5": lambda path, v: save_hdf5(path, v, chunks=True, compression="gzip"),
}


@pytest.mark.parametrize("path", WRITERS)
def test_each_container_gives_its_records_with_the_rate_ids_and_leads_beside_them(path):
    ids = ["a1", "b2", "c3", "d4"]
    beside = {"Fs": 250, "exam_id": ids, "lead_names": ["II", "V1"], "y": np.ones((4, 5))}
    WRITERS[path](path, {"signals": X, **beside})
    assert names(path) == [f"{path}#{each}" for each in ids]
    for index in (2, 0, 3):
        record = mobiwave.read(f"{path}#{ids[index]}")
        assert (record.fs, record.channels) == (250, ("II", "V1"))
        assert_same(record.signals, X[index].T)
    assert_same(mobiwave.read(f"{path}#1", "V1", start=1).signals, X[1, 250:, 1:].T)


@pytest.mark.parametrize(
    "saved",
    [X, X.astype(">f8"), np.asfortranarray(X), X.transpose(0, 2, 1).copy()],
    ids=["plain", "big-endian", "Fortran", "leads first"],
)
def test_an_npy_file_is_read_however_it_is_laid_out(saved):
    np.save("x.npy", saved)
    assert names("x.npy", "x.npy#2") == [f"x.npy#{i}" for i in range(4)]
    assert_same(mobiwave.read("x.npy#3").signals, X[3].T)


@pytest.mark.parametrize("axes", [(2, 1, 0), (1, 2, 0)])
def test_the_names_of_the_leads_show_that_the_records_come_last(axes):
    x = np.dstack([X, X + 1, X + 2])
    np.save("x.npy", x.transpose(axes))
    assert_same(mobiwave.read("x.npy#3", leads="a,b,c,d,e,f").signals, x[3].T)


def test_records_that_seem_to_come_last_draw_a_warning():
    np.save("x.npy", np.cumsum(np.random.default_rng(0).normal(size=(500, 2, 40)), axis=0))
    with pytest.warns(MobiwaveWarning, match="save it as records × samples × leads"):
        mobiwave.read("x.npy#0")


def test_one_record_goes_by_the_name_of_its_file():
    np.save("one.npy", X[0])
    savemat("v4.mat", {"x": X[0].astype("i2"), "fs": 100.0}, format="4")
    assert names("one.npy", "v4.mat") == ["one.npy", "v4.mat"]
    assert_same(mobiwave.read("one.npy").signals, X[0].T)
    assert_same(mobiwave.read("v4.mat", stop=1).signals, X[0, :100].T.astype("i2"))


def test_an_id_is_never_mistaken_for_a_position():
    np.savez("x.npz", x=X, ids=[3, 2, 1, 7])
    assert_same(mobiwave.read("x.npz#1").signals, X[2].T)
    with pytest.raises(InputError, match="no record '0'; they run from #3 to #7"):
        mobiwave.read("x.npz#0")
    with pytest.raises(InputError, match="holds 4 records; add #3 to name one"):
        mobiwave.read("x.npz")
    np.savez("repeats.npz", x=X, ids=[3, 2, 2, 7])
    assert names("repeats.npz")[-1] == "repeats.npz#3"


def test_a_variable_is_asked_for_where_two_could_be_meant():
    save_hdf5("x.h5", {"train/x": X, "train/fs": 100, "test/x": X[:1], "test/fs": 200})
    with pytest.raises(InputError, match=r"--variable: test/x \(1 × 300 × 2\), train/x"):
        mobiwave.read("x.h5")
    assert mobiwave.read("x.h5", variable="test").fs == 200
    assert mobiwave.read("x.h5#2", variable="train/x").fs == 100
    with pytest.raises(InputError, match="no variable 'y'; the file has test/fs"):
        mobiwave.read("x.h5", variable="y")


def test_attributes_give_the_rate_and_the_unit_and_the_file_is_not_held_open():
    save_hdf5("x.h5", {"x": X})
    mobiwave.read("x.h5#0")
    with sys.modules["h5py"].File("x.h5", "a") as file:
        file["x"].attrs.update(sampling_rate=360, unit="uV")
    record = mobiwave.read("x.h5#0", leads="I,II")
    assert (record.fs, record.units) == (360, ("mV", "mV"))
    assert_same(record.signals, X[0].T / 1000)


def test_padding_is_no_signal_and_times_count_from_the_first_stored_sample():
    np.save("x.npy", np.pad(X, ((0, 0), (50, 70), (0, 0))))
    record = mobiwave.read("x.npy#1", fs=100)
    assert record.start_s == 0.5
    assert_same(record.signals, X[1].T)
    assert_same(mobiwave.read("x.npy#1", fs=100, start=1).signals, X[1, 50:].T)
    np.save("bare.npy", X)
    options = {"fs": 100, "band": "5:20", "target_r2": 0.1}
    padded, bare = (mobiwave.run("fit-fmm", f"{n}.npy#1", **options) for n in ("x", "bare"))
    assert padded["waves"]["A"].to_list() == pytest.approx(bare["waves"]["A"].to_list())


def test_a_first_sample_of_zero_is_signal():
    np.save("x.npy", sine := np.sin(np.arange(100) / 10))
    assert_same(mobiwave.read("x.npy").signals, [sine])


def test_an_ecg_in_an_array_gives_what_its_wfdb_record_gives():
    x = mobiwave.read(ECG).signals
    np.save("x.npy", np.pad(np.stack([x.T, x.T]), ((0, 0), (0, 700), (0, 0))))
    got = mobiwave.ecg_waves("x.npy#1", fs=500, leads=12, unit="mV").summary
    assert got.drop("record").equals(mobiwave.ecg_waves(ECG).summary.drop("record"))


def test_run_takes_an_array_of_records_as_it_takes_its_file():
    np.save("x.npy", X)
    np.save("rows.npy", X[:, :, 0])
    for path, options in {"x.npy": {"leads": "a,b"}, "rows.npy": {"rows": True}}.items():
        in_file, in_memory = (
            mobiwave.run("fit-afd", each, **options)["coefficients"]
            for each in (path, np.load(path))
        )
        assert in_memory["record"][-1] == "record#3"
        assert in_memory.drop("record").equals(in_file.drop("record"))


def test_limb_leads_that_contradict_their_names_draw_a_warning():
    x = mobiwave.read(ECG).signals
    np.save("mimic.npy", x[[0, 1, 2, 3, 5, 4, *range(6, 12)]])
    with pytest.warns(MobiwaveWarning, match="fit the order I, II, III, aVR, aVF, aVL"):
        assert mobiwave.read("mimic.npy", leads=12).channels == STANDARD_LEADS


def test_leads_name_the_columns_of_a_table_or_choose_among_its_labels():
    np.savetxt("bare.csv", X[0], delimiter=",")
    pl.DataFrame(X[0], ["I", "V1"]).write_parquet("named.parquet")
    assert mobiwave.read("bare.csv", leads="V1,V2").channels == ("V1", "V2")
    assert_same(mobiwave.read("named.parquet", leads="V1").signals, X[0, :, 1:].T)
    with pytest.raises(InputError, match="12 names for 2 channel"):
        mobiwave.read("bare.csv", leads=12)


@pytest.mark.parametrize("path", ["plain.npz", "zipped.npz", "v7.mat", "v73.mat", "plain.h5"])
def test_a_file_is_never_loaded_whole(path, monkeypatch):
    monkeypatch.setattr("mobiwave.io.records.datasets.arrays._BLOCK_VALUES", 2**14)
    x = np.cumsum(np.random.default_rng(0).integers(-9, 9, (1500, 500, 2)), axis=1).astype(float)
    WRITERS[path](path, {"x": x})
    tracemalloc.start()
    record = mobiwave.read(f"{path}#1400")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 3
    assert_same(record.signals, x[1400].T)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (np.ones((2, 3, 50, 12)), "4 axes .*records × samples × leads"),
        (np.array([Trap(), Trap()]), "objects, which are never loaded"),
        (np.array(["a", "b"]), "holds text"),
        (np.ones(9, complex), "complex numbers"),
        (np.ones(9, "f4,f4"), "named fields"),
        (np.ones((0, 12)), "empty"),
        (np.ones((300, 187)), "give --rows .* --no-rows for 187 channels of 300 samples"),
        (np.ones((3, 50, 50)), "leads cannot be told from its samples"),
        (np.zeros(90), "every sample is zero or missing"),
        (np.array([1, 2, np.inf]), "infinite"),
        (pickle.dumps(Trap()), "a pickle is never loaded"),
        (b"", "the file is empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unsuitable_array_is_one_input_with_one_clear_line(content, message):
    Path("x.npy").write_bytes(content) if isinstance(content, bytes) else np.save("x.npy", content)
    assert names("x.npy") == ["x.npy"]
    with pytest.raises(InputError, match=f"^x.npy: [^\n]*{message}[^\n]*$"):
        mobiwave.read("x.npy")
    assert not Path("unpickled").exists()


def test_pickled_ids_are_not_loaded():
    np.savez("x.npz", x=X, ids=np.array([Trap()] * 4))
    with pytest.warns(MobiwaveWarning, match="ids is not used: it holds Python objects"):
        mobiwave.read("x.npz#3")
    assert not Path("unpickled").exists()


@pytest.mark.parametrize("path", ["x.npy", *WRITERS])
def test_a_file_that_is_cut_short_fails_once(path):
    np.save(path, X) if path == "x.npy" else WRITERS[path](path, {"x": X})
    content = Path(path).read_bytes()
    for size in (20, 150, len(content) // 2, len(content) - 9):
        Path(path).write_bytes(content[:size])
        assert names(path) == [path]
        with pytest.raises(InputError, match=r"truncated|only the start"):
            mobiwave.read(path)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", ["plain.npz", "zipped.npz", "v7.mat", "struct.mat"])
def test_changed_bytes_give_a_record_or_an_input_error(path):
    WRITERS[path](path, {"x": X[:, :9], "fs": 100, "ids": list("abcd")})
    content, random = np.fromfile(path, "u1"), np.random.default_rng(0)
    for number in range(100):
        damaged = content.copy()
        damaged[random.integers(len(content), size=3)] = random.integers(256, size=3)
        damaged.tofile(f"{number}{path}")
        with contextlib.suppress(InputError):
            mobiwave.read(names(f"{number}{path}")[0])


def test_without_h5py_the_extra_is_named(monkeypatch):
    Path("x.h5").write_bytes(b"\x89HDF\r\n\x1a\n")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"extra \[hdf5\]"):
        mobiwave.read("x.h5")


def test_a_folder_gives_its_arrays_but_not_our_own_tables():
    np.save("x.npy", X[:2])
    pl.DataFrame({"II": X[0, :, 0]}).write_parquet("y.parquet")
    ours = Path(__file__).parents[1] / "release/bab63a4/tables/ecg-waves.parquet"
    Path("waves.parquet").write_bytes(ours.read_bytes())
    assert names(".") == ["./x.npy#0", "./x.npy#1", "./y.parquet"]
