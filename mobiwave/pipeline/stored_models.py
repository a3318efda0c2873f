"""From tables of parameters back to models."""

import itertools
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO, Literal, NamedTuple

import numpy as np
import polars as pl

from mobiwave.core import mobius
from mobiwave.core.arrays import Complexes, Floats, Ints
from mobiwave.core.limits import MAX_COMPONENTS
from mobiwave.core.models import AfdFit, FmmFit, PoleError, check_distinct, check_inside
from mobiwave.errors import InputError, SettingsError, warn
from mobiwave.io import text
from mobiwave.io.limits import MAX_TABLE_BYTES
from mobiwave.io.tables import cells, parameters, toolbox
from mobiwave.io.tables.parameters import Parameters

Form = Literal["fmm", "afd"]
_COLUMNS: dict[Form, tuple[str, ...]] = {
    "afd": ("a_re", "a_im", "c_re", "c_im"),
    "fmm": ("A", "alpha", "beta", "omega"),
}
_KEYS = "record", "segment", "channel"
LARGEST_ANGLE = 13.0
"""Two turns. A larger angle was probably typed in degrees."""


class Stored(NamedTuple):
    """One channel's model, as a fit to one channel with its axis kept."""

    fit: FmmFit | AfdFit
    keys: dict[str, Any]
    """Its record, segment, channel and unit, or None."""
    extent: dict[str, float]
    r2: float
    labels: list[str]
    """The names of the components."""
    places: list[str]
    """Where each pole stands in the table."""

    def blame(self, error: PoleError) -> str:
        return f"{self.places[error.pole]}: {error}"


def read_tables(
    paths: Sequence[str], stdin: BinaryIO
) -> Iterator[tuple[str, Parameters | InputError]]:
    """Each input's name and its table, or why it has none. Two `.npy` files make one table."""
    remaining = iter(paths)
    for path in remaining:
        name = "stdin" if path == "-" else cells.name_as_text(path)
        try:
            data = stdin.read(MAX_TABLE_BYTES >> 1) if path == "-" else _file_content(path)
            if toolbox.is_npy(data):
                others = {other: _file_content(other) for other in itertools.islice(remaining, 1)}
                table = toolbox.read_npy({path: data, **others})
            elif toolbox.is_mat(data):
                table = toolbox.read_mat(data)
            else:
                table = parameters.read(data)
            if "record" not in table.rows.columns and (len(paths) > 1 or table.row_word == "term"):
                table = table._replace(rows=table.rows.with_columns(record=pl.lit(name)))
        except InputError as error:
            yield name, error
        else:
            yield name, table


def _file_content(path: str) -> bytes:
    return (
        Path(path).read_bytes() if Path(path).is_fifo() else text.read_bytes(path, MAX_TABLE_BYTES)
    )


def form_of(table: Parameters) -> Form:
    have = set(table.rows.columns)
    forms = [form for form, needed in _COLUMNS.items() if have.issuperset(needed)]
    if len(forms) == 1:
        return forms[0]
    if forms:
        raise InputError("it has both AFD and FMM columns; keep one set")
    nearest = max(_COLUMNS.values(), key=lambda needed: len(have.intersection(needed)))
    lacking = ", ".join(name for name in nearest if name not in have)
    raise InputError(
        f"it lacks the column(s) {lacking}: "
        "AFD needs a_re,a_im,c_re,c_im and FMM needs M,A,alpha,beta,omega"
    )


class _Rows:
    """The rows of one channel of one segment."""

    def __init__(self, columns: dict[str, Any], rows: Ints, word: str) -> None:
        self._columns, self._rows, self._word = columns, rows, word

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def __getitem__(self, name: str) -> Any:
        return self._columns[name][self._rows]

    def only(self, chosen: Any) -> "_Rows":
        return _Rows(self._columns, self._rows[chosen], self._word)

    def last(self, name: str, default: Any = np.nan) -> Any:
        return self._columns[name][self._rows[-1]] if name in self else default

    def places(self) -> list[str]:
        known = [f"{key} {value}" for key in _KEYS if (value := self.last(key, None)) is not None]
        return [
            f"{self._word} {row}" + f" ({', '.join(known)})" * bool(known) for row in self["row"]
        ]

    def refuse(self, faulty: Any, cause: str) -> None:
        for index in np.flatnonzero(faulty):
            raise InputError(f"{self.places()[index]}: {cause}")

    def complete(self, names: tuple[str, ...]) -> list[Floats]:
        for name in names:
            self.refuse(~np.isfinite(self[name]), f"{name} is missing")
        return [self[name] for name in names]


def _groups(table: Parameters) -> Iterator[_Rows]:
    frame = table.rows
    columns = {
        c.name: _Text(c) if c.dtype == pl.String else c.to_numpy() for c in frame.iter_columns()
    }
    keys: Any = [key for key in _KEYS if key in columns] or pl.lit(0).alias("all")
    for key in (key for key in _KEYS if key in columns):
        _check_spellings(frame[key], frame["row"], table.row_word)
    grouped = frame.with_row_index("at").group_by(keys, maintain_order=True).agg("at")["at"]
    rows, ends = grouped.explode().to_numpy(), np.cumsum(grouped.list.len().to_numpy())
    for start, stop in itertools.pairwise([0, *ends]):
        yield _Rows(columns, rows[start:stop].astype(np.int64), table.row_word)


def _check_spellings(key: pl.Series, rows: pl.Series, word: str) -> None:
    """A slip in a typed record, segment or channel would split one model into two."""
    if 0 < key.null_count() < len(key):
        row = rows.filter(key.is_null())[0]
        raise InputError(f"{word} {row}: {key.name} is empty here, and not elsewhere")
    seen: dict[str, str] = {}
    for name in key.drop_nulls().unique(maintain_order=True):
        plain = unicodedata.normalize("NFKC", name).casefold().strip(". \0")
        if seen.setdefault(plain, name) != name:
            warn(f"{key.name} {seen[plain]!r} and {name!r} are taken as two models")


class _Text:
    """A column of text that is indexed like an array, without a Python object per row."""

    def __init__(self, column: pl.Series) -> None:
        self._column = column

    def __getitem__(self, rows: Any) -> Any:
        return (
            self._column[int(rows)] if np.ndim(rows) == 0 else self._column.gather(rows).to_list()
        )


def models(table: Parameters) -> Iterator[Stored | InputError]:
    """Each channel's model in table order, or what is wrong with it. Absent waves are skipped."""
    form = form_of(table)
    for rows in _groups(table):
        try:
            rows = rows.only(~np.all([np.isnan(rows[name]) for name in _COLUMNS[form]], axis=0))
            if len(rows["row"]):
                rows.refuse(
                    np.arange(len(rows["row"])) > MAX_COMPONENTS,
                    f"a model has at most {MAX_COMPONENTS} components",
                )
                yield _afd(rows) if form == "afd" else _fmm(rows)
        except InputError as error:
            yield error


def _stored(fit: FmmFit | AfdFit, rows: _Rows, labels: list[str]) -> Stored:
    keys = {name: rows.last(name, None) for name in (*_KEYS, "unit")}
    if keys["segment"] is not None:
        number = keys["segment"].removesuffix(".0")
        rows.refuse(
            [not (number.isdecimal() and len(number) < 16)], "segment is not a whole number"
        )
        keys["segment"] = int(number)
    extent = {name: rows.last(name) for name in ("start_s", "duration_s", "n_samples")}
    n = extent["n_samples"]
    rows.refuse([not (np.isnan(n) or (1 <= n < 1e15 and n % 1 == 0))], "n_samples is not a count")
    return Stored(fit, keys, extent, rows.last("r2"), labels, rows.places())


def _terms(rows: _Rows) -> tuple[_Rows, bool]:
    """The rows in the order of k, and whether the first is the constant term."""
    if "k" not in rows:
        origins = (rows["a_re"] == 0) & (rows["a_im"] == 0)
        rows.refuse(
            np.append(False, origins[1:]),
            "a = 0 below the first row is ambiguous; add a column k, or segment",
        )
        return rows, _is_origin(rows)
    rows = rows.only(np.argsort(rows.complete(("k",))[0], kind="stable"))
    k = rows["k"]
    rows.refuse(
        np.diff(k, prepend=-np.inf) == 0,
        "k repeats; tell models apart by record, segment or channel",
    )
    rows.refuse(k != np.arange(len(k)) + (k[0] == 1), "k must count from 0 or 1 without a gap")
    rows.refuse(
        [k[0] == 0 and not _is_origin(rows)],
        "a_0 is not 0, as in POAFD's output, which cannot be converted",
    )
    rows.refuse(
        [k[0] == 1 and _is_origin(rows)], "a = 0 at k = 1 is ambiguous: number the constant term 0"
    )
    return rows, bool(k[0] == 0)


def _is_origin(rows: _Rows) -> bool:
    return not np.nan_to_num([rows["a_re"][0], rows["a_im"][0]]).any()


def _afd(rows: _Rows) -> Stored:
    rows, has_constant = _terms(rows)
    rows.refuse([len(rows["row"]) == has_constant], "there is only the constant term")
    terms = rows.only(slice(int(has_constant), None))
    a_re, a_im, c_re, c_im = terms.complete(_COLUMNS["afd"])
    if not has_constant:
        warn("there is no row with a = 0 for the constant term, so c_0 is taken as 0")
    constant = rows.only(slice(1)).complete(("c_re",))[0] if has_constant else [0.0]
    fit = AfdFit(a_re + 1j * a_im, np.append(constant, c_re + 1j * c_im)[None])
    stored = _stored(fit, terms, [str(k) for k in range(len(a_re) + 1)])
    try:
        check_inside(fit.poles)
    except PoleError as error:
        raise InputError(stored.blame(error)) from None
    return stored


def _shapes(rows: _Rows) -> list[Floats]:
    alpha, omega = rows.complete(("alpha", "omega"))
    rows.refuse((omega <= 0) | (omega > 1), "omega must be above 0 and at most 1, or |a| >= 1")
    rows.refuse(np.abs(alpha) > LARGEST_ANGLE, "alpha is not in radians")
    return [alpha, omega]


def _fmm(rows: _Rows) -> Stored:
    (alpha, omega), (amplitude, beta) = _shapes(rows), rows.complete(("A", "beta"))
    rows.refuse(np.abs(beta) > LARGEST_ANGLE, "beta is not in radians")
    names = rows["wave"] if "wave" in rows else [None] * len(alpha)
    labels = [name or str(k) for k, name in enumerate(names, 1)]
    apart = "; tell models apart by record, segment or channel"
    rows.refuse([label in labels[:k] for k, label in enumerate(labels)], "the wave repeats" + apart)
    levels = rows["M"] if "M" in rows else np.full(len(alpha), np.nan)
    if np.isnan(levels).all():
        warn("M is not given, so it is taken as 0")
    level = np.append(levels[~np.isnan(levels)], 0.0)[:1]
    rows.refuse(
        np.isinf(levels) | (np.abs(levels - level) > 0), "M differs from the row above" + apart
    )
    return _stored(FmmFit(level, amplitude[None], alpha, beta[None], omega), rows, ["M", *labels])


def read_poles(path: str, stdin: BinaryIO, distinct: bool) -> tuple[complex, ...]:
    """The one set of poles that a table holds, for `--poles`."""
    ((_, table),) = read_tables([path], stdin)
    try:
        if isinstance(table, InputError):
            raise table
        sets = {tuple(_poles(rows).tolist()) for rows in _groups(table)} - {()}
        if len(sets) != 1:
            raise InputError(f"it holds {len(sets)} sets of poles, and one is needed")
        poles = np.array(sets.pop())
        if len(poles) > MAX_COMPONENTS:
            raise InputError(f"{len(poles)} poles are over the limit of {MAX_COMPONENTS}")
        check_inside(poles)
        if distinct:
            check_distinct(poles)
    except InputError as error:
        raise SettingsError(f"--poles {path}: {error}") from None
    return tuple(poles.tolist())


def _poles(rows: _Rows) -> Complexes:
    if "a_re" in rows and "a_im" in rows:
        rows, has_constant = _terms(rows)
        a_re, a_im = rows.only(slice(int(has_constant), None)).complete(("a_re", "a_im"))
        return a_re + 1j * a_im
    if "alpha" in rows and "omega" in rows:
        return mobius.to_poles(
            *_shapes(rows.only(~np.isnan(rows["alpha"]) | ~np.isnan(rows["omega"])))
        )
    raise InputError("it needs the columns a_re,a_im, or a, or alpha,omega")
