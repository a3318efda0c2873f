"""The rows of a parameter table, grouped into models and validated.

A model that fails a check is refused with the row and the cause, and the other models go on.
"""

import unicodedata

import numpy as np
import polars as pl

from mobiwave.core.arrays import Bools, Complexes, Floats, Ints
from mobiwave.core.limits import MAX_COMPONENTS
from mobiwave.errors import InputError, warn
from mobiwave.io.tables.parameters import Parameters

KEYS = "record", "segment", "channel"
LARGEST_ANGLE_RAD = 13.0
"""Two turns. A larger angle was probably typed in degrees."""
_LARGEST_COUNT = 1e15  # up to here, a float holds every whole number
_TELL_APART = "; tell models apart by record, segment or channel"


class ModelRows:
    """The rows of one model after another. A model is one channel of one segment of one record.

    Rows with none of the `needed` values are left out: they stand for absent waves.

    Attributes
    ----------
    model
        Each row's model. They are numbered from 0, as they first appear in the table.
    first, last
        Each model's first and last row.
    position
        Each row's index within its model.
    faults
        For each model that is refused, the first cause, with its line in the table.
    """

    def __init__(self, table: Parameters, needed: tuple[str, ...], order_by: str = "") -> None:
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
        """Return a column, with NaN for what is missing or not given."""
        return self.frame[name].to_numpy() if name in self else np.full(len(self.model), np.nan)

    def texts(self, name: str) -> pl.Series:
        """Return a column, with null for what is missing or not given."""
        if name in self:
            return self.frame[name]
        return pl.repeat(None, len(self.model), dtype=pl.String, eager=True)

    def required(self, name: str, among: Bools | bool = True) -> Floats:
        """Return a column, and refuse the models that lack a value in it."""
        values = self.numbers(name)
        self.refuse(among & ~np.isfinite(values), f"{name} is missing")
        return values

    def refuse(self, is_faulty: Bools, cause: str) -> None:
        """Refuse the models of the faulty rows."""
        for row in self.first_of_each_model(is_faulty):
            self.refuse_row(row, cause)

    def first_of_each_model(self, is_chosen: Bools) -> list[int]:
        """Return the first chosen row of each model that has one."""
        rows = np.flatnonzero(is_chosen)
        firsts: list[int] = rows[np.diff(self.model[rows], prepend=-1) != 0].tolist()
        return firsts

    def refuse_row(self, row: int, cause: str) -> None:
        """Refuse a row's model, unless that is done already."""
        model = int(self.model[row])
        if model not in self.faults:
            self.faults[model] = f"{self._location(row)}: {cause}"

    def is_valid(self) -> Bools:
        """Return which models are not refused."""
        is_valid = np.ones(len(self.first), bool)
        is_valid[list(self.faults)] = False
        return is_valid

    def _location(self, row: int) -> str:
        """Name a row, as in `line 7 (segment 1, channel II)`."""
        cells = self.frame.row(row, named=True)
        location = f"{self._row_word} {cells['row']}"
        keys = [f"{key} {cells[key]}" for key in KEYS if cells.get(key) is not None]
        return f"{location} ({', '.join(keys)})" if keys else location


def check_size(rows: ModelRows) -> None:
    """Refuse more rows than the most components and a constant term."""
    rows.refuse(rows.position > MAX_COMPONENTS, f"a model has at most {MAX_COMPONENTS} components")


def constant_terms(rows: ModelRows) -> Bools:
    """Return which rows of an AFD table are the constant term, with a = 0."""
    is_first = rows.position == 0
    a_re, a_im = rows.numbers("a_re"), rows.numbers("a_im")
    if "k" not in rows:
        rows.refuse(
            ~is_first & (a_re == 0) & (a_im == 0),
            "a = 0 below the first row is ambiguous; add a column k, or segment",
        )
    # The constant term's pole may be left empty.
    starts_at_origin = is_first & (np.nan_to_num(a_re) == 0) & (np.nan_to_num(a_im) == 0)
    if "k" not in rows:
        return np.asarray(starts_at_origin)

    k = rows.required("k")
    counts_from_1 = k[rows.first][rows.model] == 1
    rows.refuse(~is_first & (k == np.roll(k, 1)), "k repeats" + _TELL_APART)
    rows.refuse(k != rows.position + counts_from_1, "k must count from 0 or 1 without a gap")
    rows.refuse(
        (k == 0) & ~starts_at_origin,
        "a_0 is not 0, as in POAFD's output, which cannot be converted",
    )
    rows.refuse(
        (k == 1) & starts_at_origin, "a = 0 at k = 1 is ambiguous: number the constant term 0"
    )
    return np.asarray(is_first & (k == 0))


def afd_poles(rows: ModelRows, is_constant: Bools) -> Complexes:
    """Return each row's pole."""
    poles = rows.required("a_re", ~is_constant) + 1j * rows.required("a_im", ~is_constant)
    radius = np.where(is_constant, 0, np.abs(poles))
    for row in rows.first_of_each_model(radius >= 1):
        rows.refuse_row(row, f"|a| is {radius[row]:.6g}, and a pole needs |a| < 1")
    return np.asarray(poles)


def afd_coefficients(rows: ModelRows, is_constant: Bools) -> tuple[Floats, Complexes]:
    """Return each model's c_0, and each row's coefficient."""
    if "k" not in rows:  # with k, it is a fit in which no wave stood out from the noise
        is_last = rows.position == (rows.last - rows.first)[rows.model]
        rows.refuse(is_constant & is_last, "there is only the constant term")
    c_re, c_im = rows.required("c_re"), rows.required("c_im", ~is_constant)
    has_constant = is_constant[rows.first]
    if (rows.is_valid() & ~has_constant).any():
        warn("there is no row with a = 0 for the constant term, so c_0 is taken as 0")
    return np.where(has_constant, c_re[rows.first], 0.0), np.asarray(c_re + 1j * c_im)


def fmm_alpha_omega(rows: ModelRows) -> tuple[Floats, Floats]:
    """Return each row's α and ω."""
    alpha, omega = rows.required("alpha"), rows.required("omega")
    rows.refuse((omega <= 0) | (omega > 1), "omega must be above 0 and at most 1, or |a| >= 1")
    rows.refuse(np.abs(alpha) > LARGEST_ANGLE_RAD, "alpha is not in radians")
    return alpha, omega


def fmm_amplitude_beta(rows: ModelRows) -> tuple[Floats, Floats]:
    """Return each row's A and β."""
    amplitude, beta = rows.required("A"), rows.required("beta")
    rows.refuse(np.abs(beta) > LARGEST_ANGLE_RAD, "beta is not in radians")
    return amplitude, beta


def wave_labels(rows: ModelRows) -> pl.Series:
    """Return each row's wave, which is its number if it has no name."""
    numbers = pl.Series(rows.position + 1).cast(pl.String)
    labels = rows.texts("wave").fill_null(numbers)
    is_new = pl.DataFrame({"model": rows.model, "label": labels}).to_struct().is_first_distinct()
    rows.refuse(~is_new.to_numpy(), "the wave repeats" + _TELL_APART)
    return labels


def fmm_intercepts(rows: ModelRows) -> Floats:
    """Return each model's M. It may stand in only one of its rows."""
    given = rows.numbers("M")
    first_given = rows.first_of_each_model(~np.isnan(given))
    intercepts = np.full(len(rows.first), np.nan)
    intercepts[rows.model[first_given]] = given[first_given]
    if (rows.is_valid() & np.isnan(intercepts)).any():
        warn("M is not given, so it is taken as 0")
    differs = np.isinf(given) | (np.abs(given - intercepts[rows.model]) > 0)
    rows.refuse(differs, "M differs from the row above" + _TELL_APART)
    return np.where(np.isnan(intercepts), 0.0, intercepts)


def segment_numbers(rows: ModelRows) -> Floats:
    """Return each model's segment, or NaN."""
    names = rows.texts("segment")[rows.last]
    is_whole = names.str.contains(r"^[0-9]{1,15}(\.0)?$").fill_null(True).to_numpy()
    for row in rows.first[~is_whole].tolist():
        rows.refuse_row(row, "segment is not a whole number")
    return names.cast(pl.Float64, strict=False).to_numpy()


def sample_counts(rows: ModelRows) -> Floats:
    """Return each model's n_samples, or NaN."""
    counts = rows.numbers("n_samples")[rows.last]
    is_count = (counts >= 1) & (counts < _LARGEST_COUNT) & (counts == np.rint(counts))
    for row in rows.first[~is_count & ~np.isnan(counts)].tolist():
        rows.refuse_row(row, "n_samples is not a count")
    return counts


def _groups(table: Parameters) -> Ints:
    """Give the rows of each model one number, which is higher for later models."""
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
        _check_key(heads, key, table.row_word)
    first_run = heads.with_row_index().select(pl.col("index").first().over(keys)).to_series()
    return np.asarray(first_run.to_numpy()[np.cumsum(starts_run) - 1], np.int64)


def _check_key(heads: pl.DataFrame, key: str, row_word: str) -> None:
    """Look for a typing error in a key, which would split one model into two."""
    if 0 < heads[key].null_count() < len(heads):
        number = heads["row"].filter(heads[key].is_null())[0]
        raise InputError(f"{row_word} {number}: {key} is empty here, and not elsewhere")
    first_of_plain: dict[str, str] = {}
    first_spelling = {}
    for name in heads[key].drop_nulls().unique(maintain_order=True):
        plain = unicodedata.normalize("NFKC", name).casefold().strip(". \0")
        first_spelling[name] = first_of_plain.setdefault(plain, name)
    if len(first_of_plain) == len(first_spelling):
        return
    # Two spellings split a model only where the other keys agree.
    respelt = pl.col(key).replace(first_spelling).alias("respelt")
    models = heads.group_by(pl.exclude("row", key), respelt, maintain_order=True)
    spellings = models.agg(pl.col(key).unique(maintain_order=True))[key]
    for earlier, *others in spellings.filter(spellings.list.len() > 1).unique(maintain_order=True):
        warn(f"{key} {earlier!r} and {others[0]!r} are taken as two models")
