"""Bytes to text, and text to tables, as people and spreadsheets save them."""

import codecs
import csv
import math
import os
import re
import stat
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, islice
from typing import BinaryIO, NamedTuple

from mobiwave.errors import InputError, warn

Row = tuple[int, list[str]]  # a 1-based line number and that line's trimmed cells
HeaderTest = Callable[[list[str]], bool]

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # ahead of UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Which of every four bytes are zero, when mostly Latin text is saved without a mark.
_ZERO_BYTES = {"0111": "utf-32-le", "1110": "utf-32-be", "0101": "utf-16-le", "1010": "utf-16-be"}
_CP1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}

_SEPARATORS = "\t;|, "  # a space stands for any run of white space
_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 100_000
_MISSING = {"", "na", "n/a", "nan", "-nan", "null", "none"}
_MISSING |= {"#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"}
_PLAIN_SIGNS = str.maketrans("−–－＋．，", "---+.,")
_NUMBER_LIKE = re.compile(r"[-+(]*(\.?\d[-+\d.,e]*(?<!,)[ij]?|inf|infinity)\)?", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*(?!\1)[.,]\d+")


@contextmanager
def open_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a local regular file. Any failure to open or read it becomes an `InputError`."""
    try:
        mode = os.stat(path).st_mode  # noqa: PTH116
    except (OSError, ValueError) as error:
        if "://" in os.fspath(path):
            raise InputError("only local files are read; download it first") from None
        raise InputError(_cause(error)) from None
    if not stat.S_ISREG(mode):
        raise InputError("a folder, not a file" if stat.S_ISDIR(mode) else "not a regular file")
    try:
        with open(path, "rb") as file:  # noqa: PTH123
            yield file
    except OSError as error:
        raise InputError(_cause(error)) from None


def _cause(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error).lower()


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    """Return the content of a local regular file of at most `limit` bytes."""
    with open_file(path) as file:
        size = os.fstat(file.fileno()).st_size
        if size > limit:
            raise InputError(f"the file has {size:,} bytes; the limit is {limit:,}")
        return file.read(size)


def decode(data: bytes) -> str:
    """Decode UTF-8, -16 or -32, taking any other byte as Windows-1252. Lines end in LF."""
    return from_code_page(decode_unicode(data))


def decode_unicode(data: bytes) -> str:
    """Like `decode`, but a byte that is not UTF-8 stays a surrogate, as it does in a file name."""
    encoding = _wide_encoding(data)
    text = data.decode(encoding, "replace") if encoding else data.decode(errors="surrogateescape")
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def from_code_page(text: str) -> str:
    """Read the bytes that `decode_unicode` left undecoded as Windows-1252."""
    return text if text.isascii() else text.translate(_CP1252)


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    lanes = (data[i:400:4] for i in range(4))
    return _ZERO_BYTES.get("".join("01"[2 * lane.count(0) > len(lane)] for lane in lanes))


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, NA, NaN, a spreadsheet's error value or the like."""
    return cell.lower() in _MISSING


def is_numeric(cell: str) -> bool:
    """Whether a cell is meant as a number, even one that `parse_number` refuses."""
    return _NUMBER_LIKE.fullmatch(_plain(cell)) is not None


def _plain(cell: str) -> str:
    return cell if cell.isascii() else cell.translate(_PLAIN_SIGNS)


def parse_number(cell: str, decimal: str = ".") -> float:
    """Return a cell's finite value, or NaN if it is missing, given the table's decimal mark."""
    text = _plain(cell.strip())
    if ("," if decimal == "." else ".") in text:
        if _MAYBE_THOUSANDS.fullmatch(text):
            raise InputError(
                f"{cell!r} is ambiguous: write numbers with one kind of decimal mark "
                "and no thousands separator"
            )
        if grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if math.isfinite(value) and "_" not in text:
        return value
    if is_missing(text):
        return math.nan
    raise InputError(f"{cell[:40]!r} is not a {'finite ' * math.isinf(value)}number")


def iter_lines(text: str, first: int = 1) -> Iterator[str]:
    """Yield the lines from line `first` on, with their ends, without copying the whole text."""
    return (match[0] for match in islice(re.finditer(r".*\n|.+", text), first - 1, None))


def iter_rows(text: str, separator: str, first: int = 1) -> Iterator[Row]:
    """Yield the rows from line `first` on. A blank line has no cells, and `,` has two."""
    lines = (line if line.strip(" \n\xa0") else "\n" for line in iter_lines(text, first))
    if separator == " ":
        lines = (" ".join(line.split()) + "\n" for line in lines)
    # The added line comes out as an empty row, unless an open quote has swallowed it.
    reader = csv.reader(chain(lines, ["\n"]), delimiter=separator, skipinitialspace=True)
    line = first
    try:
        cells = next(reader)
        end = reader.line_num
        for following in reader:
            yield line, [cell.strip() for cell in cells]
            line, cells, end = first + end, following, reader.line_num
    except csv.Error:
        raise InputError(f"a cell from line {line} on is too long; is a quote left open?") from None
    if cells:
        raise InputError(f"a quote on line {line} is never closed")


def is_remark(cells: list[str]) -> bool:
    """Whether a row is a `# comment` or a Markdown code fence."""
    is_marked = bool(cells) and f"{cells[0]} ".startswith(("# ", "```"))
    return is_marked and not any(map(is_numeric, cells))


class Layout(NamedTuple):
    """How a table is written."""

    separator: str
    decimal: str
    header: list[str] | None
    above: list[str]  # the row above the header: the names, if the header proves to hold units
    first_line: int  # of the data


def find_layout(text: str, is_header: HeaderTest | None = None) -> Layout:
    """Work out a table's layout from its first rows."""
    declared = re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE)
    top = 2 if declared else 1
    separators = declared[1] if declared and declared[1] != '"' else _SEPARATORS
    samples = {s: _sample(text, s, top) for s in separators}
    named = _named_header(samples, is_header) if is_header else None
    separator = named[0] if named else _best_separator(samples)
    rows = samples[separator]
    if named or is_header:
        at = named[1] if named else None
        start = 0 if at is None else at + 1
    else:
        at, start = _guess_header([cells for _, cells in rows])
    if at is None:
        first = rows[start][0] if rows else top
        return Layout(separator, _decimal_mark(text, separator, first), None, [], first)
    line, header = rows[at]
    first = line + 1 + sum(cell.count("\n") for cell in header)
    header = _align(_names(header, separator), [cells for _, cells in rows[start:]])
    above = _names(rows[at - 1][1], separator) if at else []
    return Layout(separator, _decimal_mark(text, separator, first), header, above, first)


def _sample(text: str, separator: str, first: int) -> list[Row]:
    rows: list[Row] = []
    size = 0
    with suppress(InputError):  # under the wrong separator, quotes need not pair up
        for line, cells in iter_rows(text, separator, first):
            if any(cells) and not cells[0].startswith("```"):
                rows.append((line, cells))
                size += len(cells)
            if len(rows) == _SAMPLE_ROWS or (size > _SAMPLE_CELLS and len(rows) > 3):
                break
    return rows


def _named_header(samples: dict[str, list[Row]], is_header: HeaderTest) -> tuple[str, int] | None:
    """The separator and the row that pass the test. White space is the last resort."""
    found = []
    for separator, rows in samples.items():
        for at, (_, cells) in enumerate(rows):
            if is_header(_names(cells, separator)):
                found.append(((separator != " ", len(cells)), separator, at))
                break
    return max(found, key=lambda entry: entry[0])[1:] if found else None


def _best_separator(samples: dict[str, list[Row]]) -> str:
    """The separator that sets the most numbers free in the later rows, below any title."""

    def merit(separator: str) -> tuple[int, bool, float, bool]:
        rows = _later([cells for _, cells in samples[separator]])
        numbers = sum(is_numeric(cell) for cells in rows for cell in cells)
        splits = bool(rows) and min(map(len, rows)) > 1
        return numbers, splits and separator in "\t;|", numbers / (sum(map(len, rows)) or 1), splits

    best = max(samples, key=merit)
    if best == "," and len(samples) > 1 and _is_one_column([c for _, c in samples[","]]):
        return "\t"
    return best


def _later(rows: list[list[str]]) -> list[list[str]]:
    return [cells for cells in rows[len(rows) // 2 :] if not is_remark(cells)]


def _is_one_column(rows: list[list[str]]) -> bool:
    """Whether lines such as `12,5` are numbers with a decimal comma, not pairs of integers."""
    body = [cells for cells in rows if is_numeric(cells[0])]
    lines = [",".join(cells) for cells in body]
    pattern = r"[-+−]?\d+(,\d+([eE][-+]?\d+)?)?"
    if not body or not all(re.fullmatch(pattern, line) for line in lines):
        return False
    if all(len(cells) == 1 for cells in body):
        return True
    if start := rows.index(body[0]):
        return len(rows[start - 1]) == 1
    if any(re.search(r"^[-−]0,|,0\d|^[^,]*$", line) for line in lines):
        return True
    warn(f"lines such as {lines[0]!r} are read as two columns; if they are one, add a header")
    return False


def _guess_header(rows: list[list[str]]) -> tuple[int | None, int]:
    """The positions of the header, if there is one, and of the first row of data."""
    numeric = sorted({i for cells in _later(rows) for i, c in enumerate(cells) if is_numeric(c)})
    if not numeric:
        return (0, 1) if rows and not all(map(is_missing, rows[0])) else (None, 0)
    parts = [[cells[i] for i in numeric if i < len(cells)] for cells in rows]
    clean = [bool(part) and all(is_numeric(c) or is_missing(c) for c in part) for part in parts]
    full = [len(part) == len(numeric) for part in parts]
    data = next((i for i in range(len(rows)) if clean[i] and full[i]), len(rows) - 1)
    for at in reversed(range(data)):
        names = parts[at][1:] or parts[at][: len(numeric) == 1]  # a title fills only one cell
        is_prose = is_remark(rows[at]) and len(rows[at]) - (rows[at][0] == "#") != len(rows[data])
        if any(names) and not is_prose and not any(map(_holds_a_value, parts[at])):
            return at, at + 1
    for at in range(max(data - 1, 0), data + 1):
        if _numbers_the_columns(parts[at], parts[at + 1 :]):
            return at, at + 1
    # A faulty first row counts as data, so that it is refused and not passed over.
    faulty = (clean[i] or (full[i] and any(map(_holds_a_value, parts[i]))) for i in range(data))
    return None, next((i for i, found in enumerate(faulty) if found and rows[i][0] != "#"), data)


def _holds_a_value(cell: str) -> bool:
    """Whether a cell is a number, or one with a single stray word, as in `about 0.5`."""
    return is_numeric(cell) or re.fullmatch(r"\w+ -?\d+[.,]\d+|-?\d+[.,]\d+ \w+", cell) is not None


def _numbers_the_columns(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a row is a header such as `0,1,2`, `,0,1` or `time,1,2`."""
    cornered = bool(cells) and not is_numeric(cells[0])
    names = cells[cornered:]
    if len(cells) < 2 or not below or names[0] not in ("0", "1"):
        return False
    if names != [str(i + int(names[0])) for i in range(len(names))]:
        return False
    if cornered:
        return len(names) > 1 or not cells[0]
    if len(names) < 4 and not any("." in cell or "," in cell for row in below for cell in row):
        return False
    warn(f"the first row ({', '.join(names[:3])}...) is taken as column numbers, not as data")
    return True


def _names(cells: list[str], separator: str) -> list[str]:
    """A header's names, without a comment sign, and with `II (mV)` as one name."""
    names = [re.sub(r"^[#%]\s*(?=\S)", "", cells[0]), *cells[1:]]
    if separator != " ":
        return names
    joined = re.sub(r"\n(?=[(\[])", " ", "\n".join(names[names[0] in ("#", "%") :]))
    return joined.split("\n")


def _align(header: list[str], rows: list[list[str]]) -> list[str]:
    """R leaves the column of row numbers out of the header."""
    numbered = (
        len(r) == len(header) + 1 and r[0] == str(i) and r[-1] for i, r in enumerate(rows, 1)
    )
    return ["", *header] if len(rows) > 1 and all(numbered) else header


def _decimal_mark(text: str, separator: str, first: int) -> str:
    """The mark of most of the first numbers in which it cannot be a thousands separator."""
    if "," not in text or (separator == "," and '"' not in text):
        return "."
    cells = (cell for _, row in iter_rows(text, separator, first) for cell in row)
    marks = (
        max(".,", key=cell.rfind)
        for cell in islice(cells, _SAMPLE_CELLS)
        if ("." in cell or "," in cell)
        and is_numeric(cell.replace(" ", ""))
        and not _MAYBE_THOUSANDS.fullmatch(cell)
    )
    votes = Counter(islice(marks, _SAMPLE_ROWS))
    return "," if votes[","] > votes["."] else "."


def fit_row(row: Row, width: int, *, pad: bool) -> list[str]:
    """Return exactly `width` cells. Only empty ones are dropped, or added if `pad` is set."""
    line, cells = row
    if any(cells[width:]) or (len(cells) < width and not pad):
        raise InputError(f"line {line} has {len(cells)} cells, but the table has {width} columns")
    return cells[:width] + [""] * (width - len(cells))


def used_width(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)


@dataclass(frozen=True)
class Grid:
    """A table's trimmed cells, in rows of equal length. `lines` numbers the rows from 1."""

    header: list[str] | None
    rows: list[list[str]]
    lines: list[int]
    decimal: str

    def number(self, cell: str) -> float:
        """Return a cell's value, or NaN if it is missing."""
        return parse_number(cell, self.decimal)


def read_grid(text: str, is_header: HeaderTest | None = None) -> Grid:
    """Read a delimited table, without its title, comments, empty rows and empty outer columns.

    The header is the first row that passes `is_header`, or else the names above the numbers.
    """
    layout = find_layout(text, is_header)
    found = iter_rows(text, layout.separator, layout.first_line)
    body = [row for row in found if any(row[1]) and not is_remark(row[1])]
    header = layout.header
    width = used_width(header) if header else max((used_width(c) for _, c in body), default=0)
    # Where white space separates the cells, nothing shows which of them a short row lacks.
    rows = [fit_row(row, width, pad=layout.separator != " ") for row in body]
    left = next((i for i in range(width) if any(r[i] for r in chain([header or rows[0]], rows))), 0)
    rows = [cells[left:] for cells in rows] if left else rows
    return Grid(header and header[left:width], rows, [line for line, _ in body], layout.decimal)
