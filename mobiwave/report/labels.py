"""Read a table of labels, and join it to a folder's records by their names."""

import ast
import contextlib
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from mobiwave.errors import InputError, SettingsError, warn
from mobiwave.io import text

_MOST_BYTES = 2**29
_EXTENSION = re.compile(r"\.[A-Za-z]\w{0,7}(\.gz)?(?=#|$)")
_FOLDER_END = re.compile(r"[/#]")
"""A file is the folder of the records in it, so `x.npy#7` joins the label of `7`."""
_PYTHON_COLLECTION = re.compile(r"""\[(['"].*)?\]|\{(['"].*)?\}""")
_N_TRIED = 2000
"""So many records are enough to tell which column names them."""


class LabelSource(NamedTuple):
    """What `--labels`, `--by` and `--column` say."""

    path: Path
    by: str
    column: str | None = None


class Labels(NamedTuple):
    """The groups of a folder's records."""

    source: LabelSource
    groups: dict[str, list[str]]
    """The groups of each record that has any."""
    n_unlabelled: int
    n_ambiguous: int
    """Of those without a label, how many had a name that fits several rows or records."""


def read(source: LabelSource, records: Sequence[str]) -> Labels:
    """Find each record's groups, and warn of those without any. Rows of one name add up."""
    try:
        columns = _read_columns(source)
    except (InputError, OSError, pl.exceptions.PolarsError) as error:
        cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
        raise InputError(f"{source.path}: {cause}") from None
    by = _column_called(source.by, columns, source.path)
    if source.column is None:
        column = _column_of_names(source, columns, records)
    else:
        column = _column_called(source.column, columns, source.path)
    source = LabelSource(source.path, by, column)
    groups_by_name: dict[str, list[str]] = defaultdict(list)
    for name, cell in zip(columns[column], columns[by], strict=True):
        groups_by_name[name] += _groups_in(cell)

    joined, ambiguous = join(records, list(groups_by_name))
    groups = {
        record: list(dict.fromkeys(groups_by_name[name]))
        for record, name in joined.items()
        if groups_by_name[name]
    }
    if records and not joined:
        example = next(iter(groups_by_name), "")
        cause = "fit several records or rows" if ambiguous else "fit no record"
        raise InputError(
            f"{source.path}: the names in its column {source.column!r}, such as {example!r}, "
            f"{cause}, such as {records[0]!r}; give the column of the records' names with --column"
        )
    _refuse_counting_from_one(source, records, joined)
    if records and not groups:
        raise InputError(f"{source.path}: its column {source.by!r} is empty for every record")
    unlabelled = [record for record in records if record not in groups]
    if unlabelled:
        share = f"{len(unlabelled):,} of {len(records):,}"
        warn(f"{share} records found no label, such as {unlabelled[0]}")
    return Labels(source, groups, len(unlabelled), len(ambiguous))


def _column_called(name: str, columns: Collection[str], path: Path) -> str:
    """Find a column by its name, in another case if only one has that."""
    fitting = [name] if name in columns else [c for c in columns if c.lower() == name.lower()]
    if len(fitting) != 1:
        raise SettingsError(f"{path}: it has no column {name!r}; it has {', '.join(columns)}")
    return fitting[0]


def _refuse_counting_from_one(
    source: LabelSource, records: Sequence[str], joined: dict[str, str]
) -> None:
    """Keep ids that count from 1, as PTB-XL's do, from labelling each `FILE#N` as its neighbour."""
    numbered = {record.rpartition("#")[0] for record, name in joined.items() if name.isdigit()}
    for file in sorted(numbered):
        if f"{file}#0" in records and f"{file}#0" not in joined:
            raise InputError(
                f"{source.path}: its column {source.column!r} has no 0, but the records of {file} "
                f"count from 0; name them in full, as {Path(file).name}#0"
            )


def _read_columns(source: LabelSource) -> dict[str, Sequence[str]]:
    """Read every cell as text, so that a record named 00017 keeps its name."""
    if source.path.suffix.lower() == ".parquet":
        frame = pl.read_parquet(source.path, glob=False)
        return {
            each.name: ["" if cell is None else str(cell) for cell in each.to_list()]
            for each in frame
        }
    content = text.read_text(source.path, _MOST_BYTES)
    table = text.read_table(content, lambda row: source.by.lower() in map(str.lower, row))
    header, *rows = [table.header, *table.rows] if table.header else table.rows or [[]]
    if not rows:
        raise InputError("it has no rows below a header")
    for name in (source.by, source.column or "record"):
        if header.count(name) > 1:
            raise InputError(f"it has several columns called {name!r}")
    return dict(zip(header, zip(*rows, strict=True), strict=True))


def _groups_in(cell: str) -> list[str]:
    """Split `MI;STTC`, or take the items of a list or the keys of a dict as pandas writes them."""
    parts = cell.split(";")
    if _PYTHON_COLLECTION.fullmatch(cell):
        with contextlib.suppress(ValueError, TypeError, SyntaxError, RecursionError):
            parts = list(map(str, ast.literal_eval(cell)))
    return [group for part in parts if (group := part.strip(" \0"))]


def _column_of_names(
    source: LabelSource, columns: dict[str, Sequence[str]], records: Sequence[str]
) -> str:
    """Choose the column called `record`, or else the first of those that fit the most records.

    A column whose cells repeat, such as an age, may fit numbered records by chance, so it is
    passed over.
    """
    if "record" in columns:
        return "record"
    tried = {
        form for record in records[:: 1 + len(records) // _N_TRIED] for form, *_ in _forms(record)
    }
    n_fitting = {
        column: len({form for name in cells for form, *_ in _forms(name)} & tried)
        for column, cells in columns.items()
        if len(set(cells)) == len(cells)
    }
    if not n_fitting:
        raise SettingsError(f"{source.path}: give the column of the records' names with --column")
    return max(n_fitting, key=n_fitting.__getitem__)


def join(records: Sequence[str], names: Sequence[str]) -> tuple[dict[str, str], set[str]]:
    """Return the name that each record fits, and the records for which that is ambiguous.

    Two names fit if they are equal but for folders or an extension that only one of them has.
    The longest fit counts, and it must be the only one of that length on both sides.
    """
    by_form: dict[tuple[str, bool, bool], list[str]] = defaultdict(list)
    for name in names:
        for key in _forms(name):
            by_form[key].append(name)
    claims: dict[str, list[tuple[tuple[int, bool], str]]] = defaultdict(list)
    ambiguous = set()
    for record in dict.fromkeys(records):
        fits = [
            ((len(form), not (folder or extension or its_folder or its_extension)), name)
            for form, folder, extension in _forms(record)
            for its_folder in {False, not folder}
            for its_extension in {False, not extension}
            for name in by_form.get((form, its_folder, its_extension), [])[:2]
        ]
        best = _best(fits)
        if len(best) == 1:
            claims[best[0]].append((max(fits)[0], record))
        if best:
            ambiguous.add(record)
    joined = {best[0]: name for name, fits in claims.items() if len(best := _best(fits)) == 1}
    return joined, ambiguous - joined.keys()


def _best(fits: list[tuple[tuple[int, bool], str]]) -> list[str]:
    highest = max(fits)[0] if fits else None
    return [name for score, name in set(fits) if score == highest]


def _forms(name: str) -> Iterator[tuple[str, bool, bool]]:
    """Yield each shortening of a name, and whether it has lost folders and its extension."""
    path = name.replace("\\", "/").removeprefix("./")
    for whole, lost_extension in {_EXTENSION.sub("", path): True, path: False}.items():
        for start in (0, *(match.end() for match in _FOLDER_END.finditer(whole))):
            if whole[start:]:
                yield whole[start:], start > 0, lost_extension
