"""Read a table of model parameters: our own in any format, or one that somebody typed."""

import cmath
import io
import json
import re
from typing import NamedTuple

import polars as pl

from mobiwave.errors import InputError, warn
from mobiwave.io import text
from mobiwave.io.tables import cells, schema

_TEXT = "record", "segment", "channel", "wave", "unit"
_SIGNS = str.maketrans("−–", "--")
_POLE, _COEFFICIENT = "(a|an|ak|poles?)", "(c|cn|ck|coeffs?|coefs?|coefficients?)"
_RE, _IM = "(re|real)", "(im|imag|imaginary)"
_SPELLINGS = {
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
    "channel": "channel|lead",
} | {
    name: name.replace("_", "").lower()
    for name in (
        "record",
        "segment",
        "wave",
        "unit",
        "k",
        "M",
        "r2",
        "start_s",
        "duration_s",
        "n_samples",
    )
}


class Parameters(NamedTuple):
    """Known columns under their own names, and `row`, which numbers the rows for messages."""

    rows: pl.DataFrame
    row_word: str = "row"


def _known(header: list[str]) -> dict[str, int]:
    """Where each known column is. A bare `a` is the amplitude beside α, and else the pole."""
    keys = [re.sub(r"[\W_]", "", cell.casefold()) for cell in header]
    names = [next((n for n, s in _SPELLINGS.items() if re.fullmatch(s, key)), None) for key in keys]
    if "alpha" in names:
        names = ["A" if name == "a" else name for name in names]
    found = {name: index for index, name in enumerate(names) if name}
    for name in (name for name in found if names.count(name) > 1):
        twins = [cell for cell, each in zip(header, names, strict=True) if each == name]
        raise InputError(f"the columns {' and '.join(map(repr, twins))} both stand for {name}")
    return found


def _is_header(row: list[str]) -> bool:
    keys = {re.sub(r"[\W_]", "", cell.casefold()) for cell in row}
    return any(
        re.fullmatch(_SPELLINGS[name], key) for name in ("a", "a_re", "omega") for key in keys
    )


def read(data: bytes) -> Parameters:
    if data.startswith(b"PAR1"):
        try:
            return _from_frame(pl.read_parquet(io.BytesIO(data)))
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
            raise InputError("not a valid Parquet file, or a truncated one") from None
    if table := _own_csv(data):
        return table
    content = text.decode(data)
    if not content.strip():
        raise InputError("it is empty")
    if re.match(r"\s*(\{|\[\s*\{)", content):
        return _from_json(content.strip())
    table = _from_text(content)
    labels = table.rows.select(pl.col(pl.String).str.contains(r"[^\x00-\x7f]").any())
    if content != text.decode_unicode(data) and any(column.any() for column in labels):
        warn("it is not in Unicode, so its labels are read as Windows-1252")
    return table


def _own_csv(data: bytes) -> Parameters | None:
    """Read a table as we wrote it, which may be huge. Anything odd goes the careful way."""
    for layout in (schema.LABELLED_WAVES, schema.COEFFICIENTS):
        if data.startswith(",".join(layout).encode()):
            types = {name: pl.String if name in _TEXT else pl.Float64 for name in layout}
            try:
                frame = pl.read_csv(data, schema_overrides=types, infer_schema=False)
            except pl.exceptions.PolarsError:
                return None
            plain = pl.col(pl.String).str.replace(cells.GUARDED_FORMULA, "${1}")
            rows = _from_frame(frame.with_columns(plain)).rows.with_columns(pl.col("row") + 1)
            return Parameters(rows, "line")
    return None


def _from_frame(frame: pl.DataFrame) -> Parameters:
    columns = []
    for name, index in _known(frame.columns).items():
        column = frame.to_series(index).alias(name)
        try:
            columns.append(column.cast(pl.String if name in _TEXT else pl.Float64))
        except pl.exceptions.PolarsError:
            raise InputError(f"the column {name} holds something other than numbers") from None
    return Parameters(_joined(columns).with_row_index("row", 1))


def _joined(columns: list[pl.Series]) -> pl.DataFrame:
    if len({column.name for column in columns}) < len(columns):
        raise InputError("a value is given both as a complex number and by its parts")
    return pl.DataFrame(columns).fill_nan(None)


def _from_json(content: str) -> Parameters:
    try:
        first, end = json.JSONDecoder().raw_decode(content)
        rows = [first, *(json.loads(line) for line in content[end:].split("\n") if line.strip())]
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from None
    if isinstance(first, dict) and "rows" in first and len(rows) == 1:
        if first.get("format_version", 1) not in range(1, schema.FORMAT_VERSION + 1):
            raise InputError(f"format_version {first['format_version']} needs a newer mobiwave")
        rows = first["rows"]
    elif isinstance(first, list) and len(rows) == 1:
        rows = first
    if not (isinstance(rows, list) and rows and all(isinstance(row, dict) for row in rows)):
        raise InputError("the JSON holds no rows")
    names = list(dict.fromkeys(name for row in rows for name in row))
    spelled = [["" if (v := row.get(name)) is None else str(v) for name in names] for row in rows]
    return Parameters(
        _from_cells(text.TextTable(names, spelled, list(range(1, len(rows) + 1)), "."), "row")
    )


def _from_text(content: str) -> Parameters:
    table = text.read_table(content, _is_header)
    if table.header is None:
        raise InputError("found no header such as a_re,a_im,c_re,c_im or M,A,alpha,beta,omega")
    # Tables that were joined with `cat` repeat their header.
    kept = [i for i, row in enumerate(table.rows) if row != table.header]
    rows = [list(map(cells.unguard, table.rows[i])) for i in kept]
    lines = [table.lines[i] for i in kept]
    return Parameters(
        _from_cells(text.TextTable(table.header, rows, lines, table.decimal), "line"), "line"
    )


def _from_cells(table: text.TextTable, row_word: str) -> pl.DataFrame:
    columns = [pl.Series("row", table.lines, pl.Int64)]
    for name, index in _known(table.header or []).items():
        values = [row[index] for row in table.rows]
        if name in _TEXT:
            columns.append(pl.Series(name, [_valid(value) or None for value in values], pl.String))
            continue
        numbers = []
        for line, cell in zip(table.lines, values, strict=True):
            try:
                numbers.append(
                    (parse_complex if name in ("a", "c") else text.parse_number)(
                        cell, table.decimal
                    )
                )
            except InputError as error:
                raise InputError(f"{row_word} {line}, column {name}: {error}") from None
        if name in ("a", "c"):
            columns.append(pl.Series(f"{name}_re", [z.real for z in numbers], pl.Float64))
            columns.append(pl.Series(f"{name}_im", [z.imag for z in numbers], pl.Float64))
        else:
            columns.append(pl.Series(name, numbers, pl.Float64))
    return _joined(columns)


def _valid(cell: str) -> str:
    return cell.encode(errors="replace").decode()


def parse_complex(cell: str, decimal: str = ".") -> complex:
    """Read `(0.5+0.2j)`, `0.5 + 0.2i`, `0.5+0.2*1i`, `-i` and the like."""
    if text.is_missing(cell):
        return complex(cmath.nan, cmath.nan)
    plain = re.sub(r"^(np\.)?complex\d*(?=\()", "", cell.strip().lower()).translate(_SIGNS)
    plain = re.sub(r"\s*([-+*()])\s*|\s+(?=[ij])", r"\1", plain).strip("()")
    plain = re.sub(r"\*1?[ij]$|i$", "j", plain).replace("+-", "-")
    parts = re.split(r"(?<=[^e])(?=[-+])", plain)
    if (
        len(parts) > 2
        or sum(part.endswith("j") for part in parts) < len(parts) - 1
        or plain.count("j") > 1
    ):
        raise InputError(f"{cell[:40]!r} is not a complex number")
    value = 0j
    for part in parts:
        size = part.removesuffix("j")
        number = text.parse_number(
            size + "1" if size in ("", "+", "-") and part != size else size, decimal
        )
        value += complex(0, number) if part != size else number
    return value
