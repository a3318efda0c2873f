"""Damaged and truncated files give a result or our own one-line error, and nothing else."""

import io
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mobiwave.errors import MobiwaveError
from mobiwave.io.annotations import given_beats
from mobiwave.io.inputs import find_inputs
from mobiwave.io.records import describe, open_source
from tests.io.record_files import annotation_bytes, edf_bytes, steps, write_wfdb

pytestmark = pytest.mark.filterwarnings(
    "ignore::mobiwave.errors.MobiwaveWarning", "error::RuntimeWarning"
)
seeded = settings(max_examples=200, derandomize=True, deadline=None, database=None)

SPLINTERS = [
    *(bytes([byte]) for byte in b'\0\n\t "#(),-./019:;x~\xff'),
    *(b"", b"-1", b"1e99", b"1e308", b"1e-320", b"nan", b"99999999", b"9" * 30, "²".encode()),
]
HEADERS = [
    b"rec 2 10/5 20 0:0:0\nrec.dat 212x2:1+3 100(5)/uV 12 0 1 0 0 I\nrec.dat 212 0 12 0 1 0 0 II\n",
    b"rec 2 10\nrec.dat 8 100 8 0 1 0 0 I\npart.dat 310 100\n",
    b"rec 2 10 60 3:59:59 1/2/1999\nrec.dat 16 100 12 0 1 7 0 I\nrec.dat 16 100 12 0 1 8 0 II\n",
    b"rec/2 2 10\nplan 0\npart 60\n",
    b"rec/3 2 10 125\npart 60\n~ 5\npart 60\n",
]
EDF_FILES = [
    edf_bytes(steps(2, 2), records=2, kind="EDF+D", stamps=[0, 3]),
    edf_bytes(
        steps(1, 6),
        records=3,
        bdf=True,
        stamps=[0.5, 1.5, 2.5],
        start="31.12.9923.59.59",
        notes={1: b"+1\x152\x14go\x14\0"},
    ),
]
ANNOTATIONS = [
    annotation_bytes([5, 25, 45], notes=["## time resolution: 10"]),
    annotation_bytes([5, 5000], notes=["## annotation type definitions", "42 V odd"]),
]


@st.composite
def damaged(draw, originals, *, overwrite=False):
    data = draw(st.sampled_from(originals))
    spots = [i for i in range(len(data)) if not overwrite or data[i : i + 1].strip()]
    for _ in range(draw(st.integers(1, 4))):
        at, splinter = draw(st.sampled_from(spots)), draw(st.sampled_from(SPLINTERS))
        cut = len(splinter) if overwrite else draw(st.integers(0, 6))
        data = data[:at] + splinter + data[at + cut :]
    is_truncated = draw(st.integers(0, 3)) == 3
    return data[: draw(st.integers(0, len(data)))] if is_truncated else data


@contextmanager
def result_or_own_error():
    message = ""
    try:
        yield
    except MobiwaveError as error:
        message = str(error)
    assert "\n" not in message


def read(path, content):
    path.write_bytes(content)
    with result_or_own_error():
        source = open_source(path)
        n = min(source.n_samples, 200)
        chunk = source.read(source.n_samples - n, source.n_samples)
        assert chunk.shape == (len(source.channels), n)
        assert not np.isinf(chunk).any()
        assert all(np.isfinite(event.onset_s) for event in source.events())
    with result_or_own_error():
        describe(path)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("damaged")
    write_wfdb(folder, steps())
    write_wfdb(folder, steps(), "part")
    (folder / "plan.hea").write_text("plan 1 10 0\n~ 0 0 0 0 0 0 0 II")
    return folder


@seeded
@given(content=damaged(HEADERS))
def test_wfdb_headers(folder, content):
    read(folder / "rec.hea", content)


@seeded
@given(content=damaged(EDF_FILES, overwrite=True))
def test_edf_headers_and_annotations(folder, content):
    read(folder / "rec.edf", content)


@seeded
@given(content=damaged(ANNOTATIONS, overwrite=True) | st.binary(max_size=20))
def test_annotation_files(folder, content):
    (folder / "part.atr").write_bytes(content + b"\0\0")
    with result_or_own_error():
        times = given_beats(open_source(folder / "part"), "atr")
        assert (np.diff(times) > 0).all()
        assert ((times >= 0) & (times < 6)).all()


@seeded
@given(content=damaged([b"id,file\n1,part\n2,rec\n"]) | st.binary(max_size=40))
def test_lists_of_records(folder, content):
    (folder / "list.csv").write_bytes(content)
    for column in ("file", None):
        with result_or_own_error():
            find_inputs([], str(folder / "list.csv"), column, io.BytesIO())
