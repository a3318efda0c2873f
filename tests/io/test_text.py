import gzip
import math
import os

import pytest

from mobiwave.errors import InputError, MobiwaveWarning
from mobiwave.io.text import decode, parse_number, read_bytes, read_table, read_text

WIDE = ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", *WIDE])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_any_encoding_and_line_end(encoding, end):
    assert decode(f"II (µV){end}5 €{end}".encode(encoding)) == "II (µV)\n5 €\n"


def test_a_stray_byte_does_not_spoil_the_rest():
    assert decode("µV ".encode() + b"Zo\xeb") == "µV Zoë"


def test_only_regular_files_within_the_limit_are_read(tmp_path):
    (tmp_path / "five").write_bytes(b"12345")
    assert read_bytes(tmp_path / "five", 5) == b"12345"
    with pytest.raises(InputError, match="5 bytes; the limit is 4"):
        read_bytes(tmp_path / "five", 4)
    with pytest.raises(InputError, match="a folder"):
        read_bytes(tmp_path, 4)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes here")
def test_a_named_pipe_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="not a regular file"):
        read_bytes(tmp_path / "pipe", 4)


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [
        ("−1.5e1", ".", -15),
        ("1,234", ",", 1.234),
        ("1.234", ".", 1.234),
        ("1.234,5", ",", 1234.5),
        ("1,234.5", ".", 1234.5),
        ("－０．５", ".", -0.5),
        ("n/a", ".", math.nan),
    ],
)
def test_numbers(cell, decimal, value):
    assert parse_number(cell, decimal) == pytest.approx(value, nan_ok=True)


@pytest.mark.parametrize("cell", ["1,234", "1_0", "inf", "1e999", "1.2.3", "(1)", "1+2j"])
def test_what_is_no_number_is_named(cell):
    with pytest.raises(InputError) as refusal:
        parse_number(cell)
    assert repr(cell) in str(refusal.value)


@pytest.mark.parametrize("separator", [",", ";", "\t", "|", "  "])
@pytest.mark.parametrize("is_header", [None, lambda cells: "k" in cells])
def test_a_table_under_a_title_with_empty_rows_and_columns(separator, is_header):
    table = 'My table\n\n@k@ name @\n@0@"a, b"@\n@@@\n# checked\n@1@c@\n'
    found = read_table(table.replace("@", separator), is_header)
    assert (found.header, found.lines) == (["k", "name"], [4, 7])
    assert found.rows == [["0", "a, b"], ["1", "c"]]


def test_complex_cells_set_the_decimal_mark():
    found = read_table("sep=;\nk;c\n0;0,5+0,2i\n1;1,250\n", lambda cells: "k" in cells)
    assert (found.decimal, found.rows[0][1], parse_number(found.rows[1][1], ",")) == (
        ",",
        "0,5+0,2i",
        1.25,
    )
    assert read_table("k,c\n0,(0.5+0.2j)\n").decimal == "."


def test_lines_are_counted_through_a_quoted_line_break():
    assert read_table('k,note\n1,"a\nb"\n2,c\n').lines == [2, 4]


def test_a_header_that_is_not_there_is_none():
    assert read_table("a,b\n1,2\n", lambda cells: "k" in cells).header is None
    assert read_table("").rows == []


def test_a_short_row_is_padded_only_where_separators_show_what_it_lacks():
    assert read_table("k,a,c\n0,1\n1,2,3\n").rows[0] == ["0", "1", ""]
    with pytest.raises(InputError, match="line 2 has 2 cells"):
        read_table("k a c\n0 1\n1 2 3\n")


@pytest.mark.parametrize(
    "content", ["# 設定\nk: 5\n", "k:　5\n", "時間,I （mV）\n", "ノイズ\n", "心電図\n"]
)
def test_shift_jis_is_read_and_named(tmp_path, content):
    (tmp_path / "x.yaml").write_bytes(content.encode("cp932"))
    with pytest.warns(MobiwaveWarning, match=r"x.yaml is read as Shift JIS \(cp932\)"):
        assert read_text(tmp_path / "x.yaml", 99) == content


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("content", ["dérivée (µV)", "Größe", "it’s “fine” so", "récréation"])
def test_western_text_is_not_taken_for_japanese(content):
    assert decode(content.encode("cp1252"), name="x") == content


def test_an_unknown_code_page_is_not_read_silently():
    with pytest.warns(MobiwaveWarning, match="x is in an unknown encoding"):
        decode("время,ЭКГ\n".encode("cp1251"), name="x")


def test_gzip_is_unpacked_within_the_limit(tmp_path):
    packed = gzip.compress(b"1\n" * 500)
    (tmp_path / "x").write_bytes(packed)
    assert read_text(tmp_path / "x", 1000) == "1\n" * 500
    with pytest.raises(InputError, match="limit of 999 bytes"):
        read_text(tmp_path / "x", 999)
    for damaged, cause in [(packed[:-9], "truncated"), (packed[:-8] + bytes(8), "damaged")]:
        (tmp_path / "x").write_bytes(damaged)
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / "x", 1000)
