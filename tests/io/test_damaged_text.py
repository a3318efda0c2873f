"""Damaged and truncated text gives a result or an `InputError`, and nothing else."""

import contextlib
import gzip
import io

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mobiwave import InputError, SettingsError
from mobiwave.io.records import open_source
from mobiwave.io.tables import schema
from mobiwave.io.tables.parameter_files import parameter_files
from mobiwave.pipeline.convert import converted
from mobiwave.pipeline.reconstruct import Reconstruction, reconstructed
from mobiwave.pipeline.stored_models import StoredModels, read_poles

pytestmark = pytest.mark.filterwarnings("ignore")
seeded = settings(derandomize=True, max_examples=400, deadline=None, database=None)


def lines(row, n=120):
    return "".join(row(i, round(float(np.sin(i)), 2)) + "\n" for i in range(n))


SIGNALS = [
    "time_s,I (mV),II\n0,1,2\n0.002,3,4\n0.004,5,6\n",
    "I;0,5;1;2;3\nII;1;2;3;4\n",
    "Sample Rate,512 hertz\n\nLead,Lead I\nUnit,µV\n\n-0,5\n1,25\n3\n",
    "date,hour,rep,x\n" + lines(lambda i, x: f"1{i // 8}/03/2024,{i // 2 % 4 * 6},{i % 2},{x}", 24),
    "time_h,x\n" + lines(lambda i, x: f"{i % 6 * 4},{x}", 18),
    "timestamp,x\n" + lines(lambda i, x: f"{1709631000000 + i // 5 * 20 + 900 * (i > 70)},{x}"),
    "%Sample Rate = 250 Hz\n" + lines(lambda i, x: f"{i % 16}, {x}, 0, 12:00:00.{i // 2 * 8:03}"),
    '# {"d": {"sampling rate": 100, "column": ["n", "A1"], "sensor": ["ECG"]}}\n0\t1\t\n1\t5\t\n',
    "Interval=\t0.5 s\nExcelDateTime=\t4.5e4\nChannelTitle=\tI\nRange=\t2 mV\n0\t1\n0.5\t2\t#* a\n"
    "Interval=\t0.5 s\nExcelDateTime=\t45000.001\nChannelTitle=\tI\nRange=\t2 mV\n0\t1\n0.5\t2\n",
    "2 msec/sample\n1 channels\nECG\nmV\nsec\tCH1\t\n\t2\t\n0\t1\t\n0.002\t2\t\n",
]

OWN = pl.DataFrame(
    [("r", 0, "I", k, 0.3 * k, 0.0, 1.0, 0.0, 0.5, 0.0, 1.0, 9, "mV") for k in range(3)],
    schema=list(schema.COEFFICIENTS),
    orient="row",
)
PARQUET = io.BytesIO()
OWN.write_parquet(PARQUET)
JSON_ROWS = OWN.write_ndjson().strip().replace("\n", ",\n")
PARAMETERS = [
    "a_re,a_im,c_re,c_im\n0,0,1.5,0\n0.5,-0.25,2,0.125\n-0.75,0,0,1\n",
    "segment,wave,M,A,alpha,beta,omega,n_samples\n0,P,1,1,2,3,0.1,50\n0,T,1,2,4,3,0.2,50\n",
    '{"format_version": 1, "rows": [{"k": 0, "a": 0, "c": 1}, {"k": 1, "a": "0.5j", "c": 1}]}',
    f'{{"format_version": 1, "table": "coefficients", "rows": [\n{JSON_ROWS}\n]}}\n',
    OWN.write_csv(),
    OWN.write_ndjson(),
    PARQUET.getvalue(),
]

SCRAPS = [*',;\t \n"-.:#=j[{0', "", "\0", "1e999", "1e308", "9" * 20, "nan", "inf", "µ", "1:00"]


@st.composite
def damaged(draw, originals):
    data = draw(st.sampled_from(originals))
    data = data.encode() if isinstance(data, str) else data
    if draw(st.integers(0, 9)) == 0:
        data = gzip.compress(data, mtime=0)
    for _ in range(draw(st.integers(0, 3))):
        at = draw(st.integers(0, len(data)))
        scrap = draw(st.sampled_from(SCRAPS)).encode(draw(st.sampled_from(["utf-8", "cp1252"])))
        data = data[:at] + scrap + data[at + draw(st.integers(0, 6)) :]
    return data[: draw(st.none() | st.integers(0, len(data)))]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damaged")


@seeded
@given(data=damaged(SIGNALS), fs=st.sampled_from([None, 250]))
def test_signals(folder, data, fs):
    path = folder / f"{hash(data)}.csv"
    path.write_bytes(data)
    with contextlib.suppress(InputError):
        source = open_source(path, fs=fs)
        assert source.fs is None or 0 < source.fs < np.inf
        assert not np.isinf(source.read(0, min(source.n_samples, 1000))).any()


@seeded
@given(data=damaged(PARAMETERS))
def test_tables_of_parameters(data):
    asked = Reconstruction(components=True, instantaneous=True, n_samples=4)
    with contextlib.suppress(SettingsError):
        assert max(map(abs, read_poles("-", io.BytesIO(data), distinct=True))) < 1
    with contextlib.suppress(InputError):
        for batch in next(parameter_files(["-"], io.BytesIO(data))).batches:
            stored = StoredModels(batch)
            results = [*reconstructed(stored, asked, np.random.default_rng(0)), *converted(stored)]
            for rows in (each for each in results if not isinstance(each, InputError)):
                for name in {"A", "c_re"} & set(rows.schema):
                    assert np.isfinite(rows.frame()[name].to_numpy()).all()
