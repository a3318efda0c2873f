"""`convert`: the models of a table in the other basis, each checked against its source."""

from collections.abc import Iterator

import numpy as np

from mobiwave.core import mobius
from mobiwave.core.arrays import Floats
from mobiwave.core.models import (
    CONVERSION_TOLERANCE,
    AfdFit,
    FmmFit,
    PoleError,
    check_distinct,
    check_inside,
    check_precision,
    conversion_error,
    n_compared_phases,
    unchecked_afd,
    unchecked_fmm,
)
from mobiwave.errors import InputError, warn
from mobiwave.io.tables import schema
from mobiwave.io.tables.frames import Rows
from mobiwave.pipeline.stored_models import Form, Stack, StackRows, StoredModels, in_table_order
from mobiwave.pipeline.tables.fits import Columns, wave_columns

OUTPUTS: dict[Form, tuple[str, schema.Schema]] = {
    "fmm": ("waves", schema.WAVES),
    "afd": ("coefficients", schema.COEFFICIENTS),
}


def other_form(form: Form) -> Form:
    return "fmm" if form == "afd" else "afd"


def converted(stored: StoredModels) -> Iterator[Rows | InputError]:
    """Yield an error for each model that has no form in the other basis, and the others' rows."""
    target = other_form(stored.form)
    models = stored.valid()
    parts = []
    for stack in stored.stacks(models, n_compared_phases(stored.n_components[models])):
        with np.errstate(all="ignore"):  # in a model that is refused
            columns = _converted_columns(stored, stack) | stored.keys(stack, n_axes=3)
        n_rows = len(columns["k" if target == "afd" else "wave"])
        if n_rows == 0:
            warn("a model that is only a constant has no wave, and so no row")
        rows = Rows(OUTPUTS[target][1], (*stack.models.shape, n_rows), columns)
        parts.append(StackRows(stack.models, rows))
    yield from stored.errors()
    yield from in_table_order(parts, stored.rows.is_valid())


def _converted_columns(stored: StoredModels, stack: Stack) -> Columns:
    """Return columns of shape (fits, channels, rows), and refuse what converts inexactly."""
    extent = {name: stack.select(values)[..., None] for name, values in stored.extent.items()}
    r2 = stack.select(stored.r2)[..., None]
    if isinstance(stack.fit, AfdFit):
        afd, fmm = stack.fit, unchecked_fmm(stack.fit)
        columns = _fmm_columns(fmm, r2, extent)
    else:
        afd, fmm = unchecked_afd(stack.fit), stack.fit
        columns = _afd_columns(afd, r2, extent)

    errors = conversion_error(afd, fmm)
    are_inside = (np.abs(afd.poles) < 1).all(axis=-1, keepdims=True)
    for fit, channel in np.argwhere(~((errors <= CONVERSION_TOLERANCE) & are_inside)):
        try:  # report the most specific cause
            check_inside(afd.poles[fit])
            if afd is stack.fit:
                check_distinct(afd.poles[fit])
            check_precision(afd.poles[fit], errors[fit, channel])
        except PoleError as error:
            stored.refuse(stack.models[fit, channel], error)
    return columns


def _fmm_columns(fmm: FmmFit, r2: Floats, extent: Columns) -> Columns:
    """Return the waves in the order of their centres."""
    order = np.argsort(mobius.wrap(fmm.alpha + np.pi), axis=-1)[:, None]

    def in_order(values: Floats) -> Floats:
        return np.take_along_axis(values, order, axis=-1)

    columns = wave_columns(
        level=fmm.M[..., None],
        amplitude=in_order(fmm.A),
        alpha=in_order(fmm.alpha[:, None]),
        beta=in_order(fmm.beta),
        omega=in_order(fmm.omega[:, None]),
        extent=extent,
    )
    return columns | {"wave": 1 + np.arange(order.shape[-1]), "r2": r2}


def _afd_columns(afd: AfdFit, r2: Floats, extent: Columns) -> Columns:
    poles = np.insert(afd.poles, 0, 0, axis=-1)[:, None]  # the constant term has a row too
    k = np.arange(poles.shape[-1])
    return {
        "k": k,
        "a_re": poles.real,
        "a_im": poles.imag,
        "c_re": afd.coefficients.real,
        "c_im": afd.coefficients.imag,
        "r2": np.where(k == k[-1], r2, np.nan),  # it is cumulative, so only the last is known
        **extent,
    }
