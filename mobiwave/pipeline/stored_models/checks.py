"""What the rows of a model must be like. Each check refuses the models that fail it."""

import numpy as np
import polars as pl

from mobiwave.core.arrays import Bools, Complexes, Floats
from mobiwave.core.limits import MAX_COMPONENTS
from mobiwave.errors import warn
from mobiwave.pipeline.stored_models.rows import ModelRows

LARGEST_ANGLE = 13.0
"""Two turns. A larger angle was probably typed in degrees."""
_LARGEST_COUNT = 1e15  # up to here, a float holds every whole number
_TELL_APART = "; tell models apart by record, segment or channel"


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

    k = rows.complete("k")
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
    poles = rows.complete("a_re", ~is_constant) + 1j * rows.complete("a_im", ~is_constant)
    radius = np.where(is_constant, 0, np.abs(poles))
    for row in rows.first_of_each_model(radius >= 1):
        rows.refuse_row(row, f"|a| is {radius[row]:.6g}, and a pole needs |a| < 1")
    return np.asarray(poles)


def afd_coefficients(rows: ModelRows, is_constant: Bools) -> tuple[Floats, Complexes]:
    """Return each model's c_0, and each row's coefficient."""
    if "k" not in rows:  # with k, it is a fit in which no wave stood out from the noise
        is_last = rows.position == (rows.last - rows.first)[rows.model]
        rows.refuse(is_constant & is_last, "there is only the constant term")
    c_re, c_im = rows.complete("c_re"), rows.complete("c_im", ~is_constant)
    has_constant = is_constant[rows.first]
    if (rows.is_sound() & ~has_constant).any():
        warn("there is no row with a = 0 for the constant term, so c_0 is taken as 0")
    return np.where(has_constant, c_re[rows.first], 0.0), np.asarray(c_re + 1j * c_im)


def fmm_shapes(rows: ModelRows) -> tuple[Floats, Floats]:
    """Return each row's α and ω."""
    alpha, omega = rows.complete("alpha"), rows.complete("omega")
    rows.refuse((omega <= 0) | (omega > 1), "omega must be above 0 and at most 1, or |a| >= 1")
    rows.refuse(np.abs(alpha) > LARGEST_ANGLE, "alpha is not in radians")
    return alpha, omega


def fmm_sizes(rows: ModelRows) -> tuple[Floats, Floats]:
    """Return each row's A and β."""
    amplitude, beta = rows.complete("A"), rows.complete("beta")
    rows.refuse(np.abs(beta) > LARGEST_ANGLE, "beta is not in radians")
    return amplitude, beta


def wave_labels(rows: ModelRows) -> pl.Series:
    """Return each row's wave, which is its number if it has no name."""
    numbers = pl.Series(rows.position + 1).cast(pl.String)
    labels = rows.texts("wave").fill_null(numbers)
    is_new = pl.DataFrame({"model": rows.model, "label": labels}).to_struct().is_first_distinct()
    rows.refuse(~is_new.to_numpy(), "the wave repeats" + _TELL_APART)
    return labels


def fmm_levels(rows: ModelRows) -> Floats:
    """Return each model's M. It may stand in only one of its rows."""
    given = rows.numbers("M")
    first_given = rows.first_of_each_model(~np.isnan(given))
    levels = np.full(len(rows.first), np.nan)
    levels[rows.model[first_given]] = given[first_given]
    if (rows.is_sound() & np.isnan(levels)).any():
        warn("M is not given, so it is taken as 0")
    differs = np.isinf(given) | (np.abs(given - levels[rows.model]) > 0)
    rows.refuse(differs, "M differs from the row above" + _TELL_APART)
    return np.where(np.isnan(levels), 0.0, levels)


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
