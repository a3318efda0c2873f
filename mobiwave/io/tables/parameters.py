"""Read a table of model parameters that somebody typed, or that another program wrote."""

import cmath
import json
import re
from typing import Any, NamedTuple

import polars as pl

from mobiwave.errors import InputError, warn
from mobiwave.io import text
from mobiwave.io.tables import cells, schema

TEXT_COLUMNS = "record", "segment", "channel", "wave", "unit"
_COMPLEX_COLUMNS = "a", "c"
_NUMBER_COLUMNS = "k", "M", "r2", "start_s", "duration_s", "n_samples"

_POLE = "(a|an|ak|poles?)"
_COEFFICIENT = "(c|cn|ck|coeffs?|coefs?|coefficients?)"
_RE, _IM = "(re|real)", "(im|imag|imaginary)"
# How each column may be spelt, in lower case and with letters and digits only.
_SPELLINGS = {
    **{name: name.replace("_", "").lower() for name in TEXT_COLUMNS + _NUMBER_COLUMNS},
    "channel": "channel|lead",
    "a": _POLE,
    "c": _COEFFICIENT,
    "a_re": f"{_POLE}{_RE}|{_RE}{_POLE}",
    "a_im": f"{_POLE}{_IM}|{_IM}{_POLE}",
    "c_re": f"{_COEFFICIENT}{_RE}|{_RE}{_COEFFICIENT}",
    "c_im": f"{_COEFFICIENT}{_IM}|{_IM}{_COEFFICIENT}",
    "A": "amplitude",
    "alpha": "(alpha|α)(rad)?",
    "beta": "(beta|β)(rad)?",
    "omega": "omega|ω",
}


class Parameters(NamedTuple):
    """Known columns under their own names, and `row`, which numbers the rows for messages."""

    rows: pl.DataFrame
    row_word: str = "row"


def read(data: bytes) -> Parameters:
    """Read delimited text or JSON, cell by cell."""
    content = text.decode(data)
    if not content.strip():
        raise InputError("it is empty")
    if re.match(r"\s*(\{|\[\s*\{)", content):
        return read_json(content)
    table = _read_delimited(content)
    has_accents = table.rows.select(pl.col(pl.String).str.contains(r"[^\x00-\x7f]").any())
    if content != text.decode_unicode(data) and any(column.any() for column in has_accents):
        warn(f"it is not in Unicode, so its labels are read as {text.code_page_of(data)}")
    return table


def read_json(content: str, first_row: int = 1) -> Parameters:
    """Read JSON lines, a list of rows, or a document that holds one under `rows`."""
    rows = _json_rows(content.strip())
    names = list(dict.fromkeys(name for row in rows for name in row))
    spelled = [["" if row.get(name) is None else str(row[name]) for name in names] for row in rows]
    numbers = list(range(first_row, first_row + len(rows)))
    return _from_cells(text.TextTable(names, spelled, numbers, decimal="."), "row")


def known_columns(frame: pl.DataFrame, first_row: int) -> pl.DataFrame:
    """Return what `Parameters` holds of a data frame."""
    columns = []
    for name, index in _column_indices(frame.columns).items():
        column = frame.to_series(index).alias(name)
        try:
            columns.append(column.cast(pl.String if name in TEXT_COLUMNS else pl.Float64))
        except pl.exceptions.PolarsError:
            raise InputError(f"the column {name} holds something other than numbers") from None
    return _joined(columns).with_row_index("row", first_row)


def _column_name(cell: str) -> str | None:
    """Return the known column that a header's cell names."""
    key = re.sub(r"[\W_]", "", text.narrowed(cell).casefold())
    return next((name for name, spelt in _SPELLINGS.items() if re.fullmatch(spelt, key)), None)


def _is_header(row: list[str]) -> bool:
    return any(_column_name(cell) in ("a", "a_re", "omega") for cell in row)


def _column_indices(header: list[str]) -> dict[str, int]:
    """Find each known column. A bare `a` is the amplitude beside α, and else the pole."""
    names = [_column_name(cell) for cell in header]
    if "alpha" in names:
        names = ["A" if name == "a" else name for name in names]
    indices: dict[str, int] = {}
    for index, name in enumerate(names):
        if name in indices:
            first, second = header[indices[name]], header[index]
            raise InputError(f"the columns {first!r} and {second!r} both stand for {name}")
        if name:
            indices[name] = index
    return indices


def _joined(columns: list[pl.Series]) -> pl.DataFrame:
    if len({column.name for column in columns}) < len(columns):
        raise InputError("a value is given both as a complex number and by its parts")
    return pl.DataFrame(columns)


def _json_rows(content: str) -> list[dict[str, Any]]:
    try:
        first, end = json.JSONDecoder().raw_decode(content)
        later = [json.loads(line) for line in content[end:].split("\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from None
    rows = [first, *later]
    if not later and isinstance(first, list):
        rows = first
    elif not later and isinstance(first, dict) and "rows" in first:
        if first.get("format_version", 1) not in range(1, schema.FORMAT_VERSION + 1):
            raise InputError(f"format_version {first['format_version']} needs a newer mobiwave")
        rows = first["rows"]
    if not (isinstance(rows, list) and rows and all(isinstance(row, dict) for row in rows)):
        raise InputError("the JSON holds no rows")
    return rows


def _read_delimited(content: str) -> Parameters:
    table = text.read_table(content, _is_header)
    if table.header is None:
        raise InputError("found no header such as a_re,a_im,c_re,c_im or M,A,alpha,beta,omega")
    # Tables that were joined with `cat` repeat their header.
    kept = [i for i, row in enumerate(table.rows) if row != table.header]
    rows = [list(map(cells.unguard, table.rows[i])) for i in kept]
    return _from_cells(table._replace(rows=rows, lines=[table.lines[i] for i in kept]), "line")


def _from_cells(table: text.TextTable, row_word: str) -> Parameters:
    columns = [pl.Series("row", table.lines, pl.Int64)]
    for name, index in _column_indices(table.header or []).items():
        column = [row[index] for row in table.rows]
        if name in TEXT_COLUMNS:
            valid = [cell.encode(errors="replace").decode() or None for cell in column]
            columns.append(pl.Series(name, valid, pl.String))
            continue
        parse = parse_complex if name in _COMPLEX_COLUMNS else text.parse_number
        numbers = []
        for line, cell in zip(table.lines, column, strict=True):
            try:
                numbers.append(parse(cell, table.decimal))
            except InputError as error:
                raise InputError(f"{row_word} {line}, column {name}: {error}") from None
        if name in _COMPLEX_COLUMNS:
            columns.append(pl.Series(f"{name}_re", [z.real for z in numbers], pl.Float64))
            columns.append(pl.Series(f"{name}_im", [z.imag for z in numbers], pl.Float64))
        else:
            columns.append(pl.Series(name, numbers, pl.Float64))
    return Parameters(_joined(columns), row_word)


def parse_complex(cell: str, decimal: str = ".") -> complex:
    """Read `(0.5+0.2j)`, `0.5 + 0.2i`, `0.5+0.2*1i`, `-i` and the like."""
    if text.is_missing(cell):
        return complex(cmath.nan, cmath.nan)
    terms = re.split(r"(?<=[^e])(?=[-+])", _in_python_syntax(cell))
    real = [term for term in terms if not term.endswith("j")]
    imaginary = [term.removesuffix("j") for term in terms if term.endswith("j")]
    if len(real) > 1 or len(imaginary) > 1:
        raise InputError(f"{cell[:40]!r} is not a complex number")
    imaginary = [size + "1" if size in ("", "+", "-") else size for size in imaginary]
    return complex(
        text.parse_number(real[0], decimal) if real else 0.0,
        text.parse_number(imaginary[0], decimal) if imaginary else 0.0,
    )


def _in_python_syntax(cell: str) -> str:
    """Rewrite a complex number without brackets or spaces, and with `j` for the imaginary unit."""
    plain = text.narrowed(cell).strip().lower().replace("−", "-").replace("–", "-")
    plain = re.sub(r"^(np\.)?complex\d*(?=\()", "", plain)
    plain = re.sub(r"\s*([-+*()])\s*|\s+(?=[ij])", r"\1", plain).strip("()")
    return re.sub(r"\*1?[ij]$|i$", "j", plain).replace("+-", "-")
