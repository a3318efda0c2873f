"""Tables of parameters: typed ones, and long ones of our own."""

import gzip
import io

import numpy as np
import polars as pl
import pytest

from mobiwave import AfdFit, FmmFit, InputError, MobiwaveWarning
from mobiwave.io.tables import frames, own_tables, schema
from mobiwave.io.tables.parameter_files import parameter_files
from mobiwave.io.tables.sinks import Sink
from mobiwave.pipeline.convert import converted
from mobiwave.pipeline.reconstruct import Reconstruction, reconstructed
from mobiwave.pipeline.stored_models import StoredModels
from mobiwave.pipeline.tables import fits
from tests.helpers import fmm, phases, random_poles

PLAIN = "a_re,a_im,c_re,c_im\n0,0,1.5,0\n0.5,-0.25,2,0.125\n-0.75,0,0,1\n"


def batches(content):
    stdin = io.BytesIO(content if isinstance(content, bytes) else content.encode())
    return [StoredModels(batch) for batch in next(parameter_files(["-"], stdin)).batches]


def read(content):
    """The table's models, which must have one shape, as one stacked fit."""
    (stored,) = batches(content)
    for error in stored.errors():
        raise error
    (stack,) = stored.stacks(stored.valid(), np.ones(len(stored), int))
    return stack.fit


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-16"),
        ("Größen, 2 Pole\r\n\r\n" + PLAIN.upper().replace("\n", "\r\n\r\n")).encode("cp1252"),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t").replace("-", "−"),
        gzip.compress(PLAIN.encode(), mtime=0),
        "Re（a）,Ｉｍ（ａ）,Re（c）,Im（c）" + PLAIN[19:],
        "Re(a),Im(a),Re(c),Im(c),note" + PLAIN[19:],
        "k,a,c\n2,-0.75,1j\n0,,1.5\n1,(0.5-0.25j),np.complex128(2+0.125j)\n",
        "an;coef\n0;1,5\n0,5 - 0,25i;2,0000 + 1,25e-1i\n-0,75 + 0,0000i;i\n",
        '[{"a": 0, "c": 1.5}, {"a": "0.5-0.25i", "c": "2+.125*1i"}, {"a": -0.75, "c": "1j"}]',
    ],
)
def test_a_typed_table_is_the_same_however_it_was_saved(content):
    fit = read(content)
    assert fit.poles[0].tolist() == [0.5 - 0.25j, -0.75]
    assert fit.coefficients[0].tolist() == [[1.5, 2 + 0.125j, 1j]]


def test_the_amplitude_is_not_taken_for_a_pole_and_m_may_stand_once():
    fit = read("m,a,α,β,ω\n3,1,2,3,0.5\n,2,4,5,0.25\n")
    assert (fit.M[0].tolist(), fit.A[0].tolist()) == ([3], [[1, 2]])


def test_a_label_in_two_spellings_warns():
    with pytest.warns(MobiwaveWarning, match="'II' and 'ii' are taken as two models"):
        assert len(read("lead,M,A,alpha,beta,omega\nII,0,1,1,1,0.1\nii,0,1,2,1,0.1\n").M) == 2


@pytest.mark.filterwarnings("error")
def test_two_records_may_spell_a_lead_differently():
    text = "record,lead,M,A,alpha,beta,omega\na,AVL,0,1,1,1,0.1\nb,aVL,0,1,2,1,0.1\n"
    assert len(read(text).M) == 2


def test_a_missing_constant_is_zero_with_a_warning():
    with pytest.warns(MobiwaveWarning, match="c_0 is taken as 0"):
        fit = read("a,c\n0.5,1\n")
    assert fit.coefficients[0].tolist() == [[0, 1]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("0,0,1,0\n0.5,0,1,1\n", "no header"),
        ("a_re,a_im,c_re\n0,0,1\n", r"lacks the column\(s\) c_im"),
        ("a_re,a_im,c_re,c_im,A_RE\n0,0,1,0,0\n", "both stand for a_re"),
        (PLAIN.replace("0.125", "x"), "line 3, column c_im: 'x' is not a number"),
        (PLAIN.replace("0.125", ""), "line 3: c_im is missing"),
        ("a;c\n0;1\n0.5;1,234\n", "ambiguous"),
        ("a,c\n0,1\n0.5+0.2,1\n", "not a complex number"),
        ("k,a,c\n1,0,1\n2,0.5,1\n", "ambiguous"),
        ("a,c\n0,1\n0.5,1\n0,2\n0.4,1\n", "line 4: a = 0 below the first row is ambiguous"),
        ("channel,a,c\nII,0,1\n,0.5,1\n", "line 3: channel is empty"),
        ("k,a,c\n0,0.2,1\n1,0.5,1\n", "POAFD"),
        ("k,a,c\n0,0,1\n2,0.5,1\n", "without a gap"),
        ("k,a,c\n0,0,1\n1,0.5,1\n0,0,1\n1,0.4,1\n", "k repeats"),
        ("M,A,alpha,beta,omega\n1,1,90,3,0.1\n", "radians"),
        ("M,A,alpha,beta,omega\n1,1,1,3,0\n", "line 2: omega"),
        ("M,A,alpha,beta,omega\n1,1,1,3,0.1\n2,1,2,3,0.1\n", "line 3: M differs"),
        ('{"format_version": 2, "table": "waves", "rows": []}', "newer mobiwave"),
        ("PAR1 and no more", "Parquet"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(own_tables, "_BLOCK_BYTES", 3000)
    monkeypatch.setattr(own_tables, "_BLOCK_ROWS", 28)


def own_table(form):
    """Two records of fits with 0 to 4 poles and 1 to 3 channels, and the samples of each model."""
    random = np.random.default_rng(0)
    file, samples = io.BytesIO(), []
    sink = Sink(file, form, "coefficients", schema.COEFFICIENTS)
    for number in range(30):
        k, channels, n = number % 5, 1 + number % 3, 8 + number % 2
        c = random.normal(size=(channels, k + 1)) + 1j * random.normal(size=(channels, k + 1))
        fit = AfdFit(random_poles(random, k) if k else [], c)
        shape, columns = fits.of_fit(fit, {"start_s": -0.2, "duration_s": 2, "n_samples": n})
        columns |= fits.channel_columns(["I", "=a,\n'b\"", "III"][:channels], ["mV"] * channels)
        columns |= {"record": "ba"[number // 15], "segment": number % 15}
        sink.write(frames.encode(frames.Rows(schema.COEFFICIENTS, shape, columns), form))
        samples += [(k, row) for row in fit.predict(phases(n))]
    sink.close()
    return file.getvalue(), samples


def joined(results):
    return pl.concat([rows.frame() for rows in results])


def waves_of(content):
    with pytest.warns(MobiwaveWarning, match="only a constant has no wave"):
        return joined(rows for batch in batches(content) for rows in converted(batch))


@pytest.mark.parametrize("form", ["csv", "csv.gz", "json", "jsonl", "parquet"])
def test_a_long_table_comes_in_batches_of_whole_models(small_blocks, form):
    content, samples = own_table(form)
    parts = batches(content)
    assert len(parts) > 4
    rebuilt = joined(rows for part in parts for rows in reconstructed(part, Reconstruction(), None))
    np.testing.assert_allclose(rebuilt["value"], np.concatenate([row for _, row in samples]))

    models = waves_of(content).partition_by("record", "segment", "channel")
    for rows, expected in zip(models, [row for k, row in samples if k], strict=True):
        waves = rows["A", "alpha", "beta", "omega"].rows()
        np.testing.assert_allclose(fmm(phases(len(expected)), waves, rows["M"][0]), expected)


@pytest.mark.parametrize("column", ["k", "channel", "segment"])
def test_a_table_that_somebody_sorted_keeps_its_models_whole(small_blocks, column):
    content, _ = own_table("csv")
    scattered = pl.read_csv(content).sort(column, maintain_order=True).write_csv()
    order = "record", "segment", "channel", "wave"
    got, expected = waves_of(scattered).sort(order), waves_of(content).sort(order)
    np.testing.assert_allclose(got["A", "beta"], expected["A", "beta"])


def test_our_table_may_be_joined_and_edited_and_a_fault_keeps_its_line(small_blocks):
    rows = [f"r,{i // 2},I,{i % 2},{i % 2 / 2},0,1,0,,0,1,9,mV\n" for i in range(400)]
    header = ",".join(schema.COEFFICIENTS) + "\n"
    rows[200] = header + "  \n" + rows[200]
    rows[301] = rows[301].replace("0.5", "−0.5")
    rows[311] = rows[311].replace("0.5", "1.5")
    parts = batches(header + "".join(rows))
    assert sum(map(len, parts)) == 200
    (error,) = (error for part in parts for error in part.errors())
    assert str(error).startswith("line 315 (record r, segment 155, channel I): |a| is 1.5")


@pytest.mark.parametrize("form", ["csv", "csv.gz", "json", "jsonl", "parquet"])
def test_a_truncated_table_is_refused(form):
    with pytest.raises(InputError, match=r"truncated|not valid JSON"):
        batches(own_table(form)[0][:-25])


def test_instantaneous_frequency_is_in_hertz_and_peaks_at_the_waves_centre():
    (stored,) = batches("M,A,alpha,beta,omega,duration_s,n_samples\n-3,2,0,1,0.1,0.5,1000\n")
    asked = Reconstruction(components=True, instantaneous=True)
    constant, wave = joined(reconstructed(stored, asked, None)).partition_by("component")
    assert constant["value", "amplitude", "frequency_hz"].unique().rows() == [(-3, 3, 0)]
    assert wave["amplitude"].unique().to_list() == [2]
    assert wave["frequency_hz"].mean() == pytest.approx(1 / 0.5)
    assert wave["frequency_hz"].gather([0, 500]).to_list() == pytest.approx([0.1 / 0.5, 10 / 0.5])
    np.testing.assert_allclose(wave["value"], FmmFit(0, [2], [0], [1], [0.1]).predict(phases(1000)))


@pytest.mark.parametrize("form", ["csv", "json", "jsonl"])
def test_our_table_saved_again_on_windows(form):
    content, _ = own_table(form)
    again = waves_of(b"\xef\xbb\xbf" + content.replace(b"}\n", b"}\r\n"))
    assert again["A"].to_list() == pytest.approx(waves_of(content)["A"].to_list())
