"""Typed tables of parameters."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mobiwave import InputError, MobiwaveWarning
from mobiwave.io.tables import parameters
from mobiwave.pipeline import convert, stored_models

PLAIN = "a_re,a_im,c_re,c_im\n0,0,1.5,0\n0.5,-0.25,2,0.125\n-0.75,0,0,1\n"


def read(content):
    found = list(
        stored_models.models(
            parameters.read(content if isinstance(content, bytes) else content.encode())
        )
    )
    for error in (each for each in found if isinstance(each, InputError)):
        raise error
    return found


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-16"),
        ("Größen, 2 Pole\r\n\r\n" + PLAIN.upper().replace("\n", "\r\n\r\n")).encode("cp1252"),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t").replace("-", "−"),
        "Re(a),Im(a),Re(c),Im(c),note" + PLAIN[19:],
        "k,a,c\n2,-0.75,1j\n0,,1.5\n1,(0.5-0.25j),np.complex128(2+0.125j)\n",
        "an;coef\n0;1,5\n0,5 - 0,25i;2,0000 + 1,25e-1i\n-0,75 + 0,0000i;i\n",
        '[{"a": 0, "c": 1.5}, {"a": "0.5-0.25i", "c": "2+.125*1i"}, {"a": -0.75, "c": "1j"}]',
    ],
)
def test_a_typed_table_is_the_same_however_it_was_saved(content):
    (model,) = read(content)
    assert model.fit.poles.tolist() == [0.5 - 0.25j, -0.75]
    assert model.fit.coefficients.tolist() == [[1.5, 2 + 0.125j, 1j]]


def test_the_amplitude_is_not_taken_for_a_pole_and_m_may_stand_once():
    (model,) = read("m,a,α,β,ω\n3,1,2,3,0.5\n,2,4,5,0.25\n")
    assert (model.fit.M.tolist(), model.fit.A.tolist()) == ([3], [[1, 2]])


def test_a_label_in_two_spellings_warns():
    with pytest.warns(MobiwaveWarning, match="'II' and 'ii' are taken as two models"):
        assert len(read("lead,M,A,alpha,beta,omega\nII,0,1,1,1,0.1\nii,0,1,2,1,0.1\n")) == 2


def test_a_missing_constant_is_zero_with_a_warning():
    with pytest.warns(MobiwaveWarning, match="c_0 is taken as 0"):
        (model,) = read("a,c\n0.5,1\n")
    assert model.fit.coefficients.tolist() == [[0, 1]]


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


SEEDS = [
    PLAIN,
    "segment,wave,M,A,alpha,beta,omega,n_samples\n0,P,1,1,2,3,0.1,50\n0,T,1,2,4,3,0.2,50\n",
    "record,segment,channel,k,a_re,a_im,c_re,c_im,r2,start_s,duration_s,n_samples,unit\nr,0,I,0,0,0,1,0,0,0,1,9,mV\nr,0,I,1,0.5,0,1,0,1,0,1,9,mV\n",
    '{"format_version": 1, "rows": [{"k": 0, "a": 0, "c": 1}, {"k": 1, "a": "0.5j", "c": 1}]}',
]


@pytest.mark.filterwarnings("ignore")
@settings(derandomize=True, max_examples=600, deadline=None, database=None)
@given(
    st.sampled_from(SEEDS),
    st.lists(
        st.tuples(
            st.integers(0, 200),
            st.integers(0, 6),
            st.sampled_from(
                ["", ",", ";", "\n", '"', "-", "1e999", "9" * 20, "j", "\0", "[", "nan", "inf"]
            ),
        ),
        max_size=3,
    ),
)
def test_a_damaged_table_gives_rows_or_our_error(content, edits):
    for at, length, new in edits:
        at %= len(content) + 1
        content = content[:at] + new + content[at + length :]
    with contextlib.suppress(InputError):
        table = parameters.read(content.encode())
        to = "afd" if stored_models.form_of(table) == "fmm" else "fmm"
        for rows in convert.converted(stored_models.models(table), to):
            assert (
                isinstance(rows, InputError)
                or np.isfinite(rows.numbers("A" if to == "fmm" else "c_re")).all()
            )
