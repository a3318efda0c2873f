"""A table's rows, grouped into models, and what is wrong with any of those."""

import unicodedata

import numpy as np
import polars as pl

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.errors import InputError, warn
from mobiwave.io.tables.parameters import Parameters

KEYS = "record", "segment", "channel"


class ModelRows:
    """The rows of one model after another. A model is one channel of one segment of one record.

    Attributes:
        model: Each row's model. They are numbered from 0, as they first appear in the table.
        first: Each model's first row.
        last: Each model's last row.
        position: Each row's index within its model.
        faults: For each model that is refused, the first cause, with its place in the table.
    """

    def __init__(self, table: Parameters, needed: tuple[str, ...], order_by: str = "") -> None:
        """Rows with none of the `needed` values are left out: they stand for absent waves."""
        frame = table.rows
        group = _groups(table)
        is_absent = np.all([np.isnan(frame[name].to_numpy()) for name in needed], axis=0)
        if is_absent.any():
            frame, group = frame.filter(~is_absent), group[~is_absent]
        within = frame[order_by].to_numpy() if order_by in frame.columns else group
        order = np.lexsort((within, group))
        is_sorted = (np.diff(order) == 1).all()
        self.frame = frame if is_sorted else frame[order]

        starts_model = np.diff(group[order], prepend=-1) != 0
        self.model: Ints = np.cumsum(starts_model) - 1
        self.first: Ints = np.flatnonzero(starts_model)
        self.last: Ints = self.first + np.bincount(self.model) - 1
        self.position: Ints = np.arange(frame.height) - self.first[self.model]
        self.faults: dict[int, str] = {}
        self._row_word = table.row_word

    def __contains__(self, name: str) -> bool:
        return name in self.frame.columns

    def numbers(self, name: str) -> Floats:
        """A column, with NaN for what is missing or not given."""
        return self.frame[name].to_numpy() if name in self else np.full(len(self.model), np.nan)

    def texts(self, name: str) -> pl.Series:
        """A column, with null for what is missing or not given."""
        if name in self:
            return self.frame[name]
        return pl.repeat(None, len(self.model), dtype=pl.String, eager=True)

    def complete(self, name: str, among: Bools | bool = True) -> Floats:
        """A column. The models that lack a value of it are refused."""
        values = self.numbers(name)
        self.refuse(among & ~np.isfinite(values), f"{name} is missing")
        return values

    def refuse(self, is_faulty: Bools, cause: str) -> None:
        """Refuse the models of the faulty rows."""
        for row in self.first_of_each_model(is_faulty):
            self.refuse_row(row, cause)

    def first_of_each_model(self, is_chosen: Bools) -> list[int]:
        """The first chosen row of each model that has one."""
        rows = np.flatnonzero(is_chosen)
        firsts: list[int] = rows[np.diff(self.model[rows], prepend=-1) != 0].tolist()
        return firsts

    def refuse_row(self, row: int, cause: str) -> None:
        """Refuse a row's model, unless that is done already."""
        model = int(self.model[row])
        if model not in self.faults:
            self.faults[model] = f"{self._place(row)}: {cause}"

    def is_sound(self) -> Bools:
        """Which models are not refused."""
        is_sound = np.ones(len(self.first), bool)
        is_sound[list(self.faults)] = False
        return is_sound

    def _place(self, row: int) -> str:
        """Such as `line 7 (segment 1, channel II)`."""
        cells = self.frame.row(row, named=True)
        place = f"{self._row_word} {cells['row']}"
        keys = [f"{key} {cells[key]}" for key in KEYS if cells.get(key) is not None]
        return f"{place} ({', '.join(keys)})" if keys else place


def _groups(table: Parameters) -> Ints:
    """For each row, a number that it shares with the rows of its model. Later models get higher."""
    frame = table.rows
    keys = [key for key in KEYS if key in frame.columns]
    if not keys or frame.is_empty():
        return np.zeros(frame.height, np.int64)
    # A model's rows mostly follow each other, so only the first of each such run is looked at.
    changes = pl.any_horizontal(pl.col(keys).ne_missing(pl.col(keys).shift()))
    starts_run = frame.select(changes).to_series().to_numpy(writable=True)
    starts_run[0] = True
    heads = frame.select("row", *keys).filter(starts_run)
    for key in keys:
        _check_spellings(heads[key], heads["row"], table.row_word)
    first_run = heads.with_row_index().select(pl.col("index").first().over(keys)).to_series()
    return np.asarray(first_run.to_numpy()[np.cumsum(starts_run) - 1], np.int64)


def _check_spellings(key: pl.Series, row_numbers: pl.Series, row_word: str) -> None:
    """A slip in a typed record, segment or channel would split one model into two."""
    if 0 < key.null_count() < len(key):
        number = row_numbers.filter(key.is_null())[0]
        raise InputError(f"{row_word} {number}: {key.name} is empty here, and not elsewhere")
    first_spelling: dict[str, str] = {}
    for name in key.drop_nulls().unique(maintain_order=True):
        plain = unicodedata.normalize("NFKC", name).casefold().strip(". \0")
        earlier = first_spelling.setdefault(plain, name)
        if earlier != name:
            warn(f"{key.name} {earlier!r} and {name!r} are taken as two models")
