"""From a parameter table back to models, in stacks that are converted or evaluated at once."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import IO, Any, Literal, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from mobiwave.core import mobius
from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.limits import MAX_COMPONENTS
from mobiwave.core.models import AfdFit, FmmFit, PoleError, check_distinct, check_inside
from mobiwave.errors import InputError, SettingsError
from mobiwave.io.tables import frames
from mobiwave.io.tables.frames import Coded, Rows
from mobiwave.io.tables.parameter_files import parameter_files
from mobiwave.io.tables.parameters import Parameters
from mobiwave.pipeline import model_rows
from mobiwave.pipeline.model_rows import ModelRows

Form = Literal["fmm", "afd"]
_COLUMNS: dict[Form, tuple[str, ...]] = {
    "afd": ("a_re", "a_im", "c_re", "c_im"),
    "fmm": ("A", "alpha", "beta", "omega"),
}
_VALUES_PER_STACK = 2**17  # of the largest array, so that the work stays in the processor's cache


def form_of(table: Parameters) -> Form:
    """Return the form that a table's columns give."""
    columns = set(table.rows.columns)
    forms = [form for form, needed in _COLUMNS.items() if columns.issuperset(needed)]
    if len(forms) == 1:
        return forms[0]
    if forms:
        raise InputError("it has both AFD and FMM columns; keep one set")
    nearest = max(_COLUMNS.values(), key=lambda needed: len(columns.intersection(needed)))
    lacking = ", ".join(name for name in nearest if name not in columns)
    raise InputError(
        f"it lacks the column(s) {lacking}: "
        "AFD needs a_re,a_im,c_re,c_im and FMM needs M,A,alpha,beta,omega"
    )


def _factorized(texts: pl.Series) -> tuple[list[str | None], Ints]:
    """Return the distinct texts, and each text's index among them."""
    listed = texts.to_list()
    index_of = {text: index for index, text in enumerate(dict.fromkeys(listed))}
    return list(index_of), np.array([index_of[text] for text in listed], np.int64)


class Stack(NamedTuple):
    """Fits that have the same number of channels and of components."""

    fit: FmmFit | AfdFit
    """Its arrays have an axis for the fits in front of that for the channels."""
    models: Ints
    """(fits, channels): the model that each channel is."""
    n_times: int

    def select(self, per_model: NDArray[Any]) -> NDArray[Any]:
        """Return these models' values, as (fits, channels), or (fits, 1) if channels agree."""
        values = per_model[self.models]
        first = values[:, :1]
        agree = (values == first) | (np.isnan(values) & np.isnan(first))
        return first if agree.all() else values


class StoredModels:
    """The models of a batch of rows. Each is one channel, and absent waves are left out.

    Attributes
    ----------
    rows
        Their rows, with the faults of those that are refused.
    n_components
        A count for each model.
    extent
        Each model's `start_s`, `duration_s` and `n_samples`, NaN where they are not given.
    """

    def __init__(self, table: Parameters) -> None:
        self.form = form_of(table)
        self.rows = rows = ModelRows(table, _COLUMNS[self.form], "k" if self.form == "afd" else "")
        model_rows.check_size(rows)
        with np.errstate(invalid="ignore"):  # an infinite value is refused
            if self.form == "afd":
                self._read_afd()
            else:
                self._read_fmm()
        self.n_components: Ints = rows.last + 1 - self._first_component
        self.r2 = rows.numbers("r2")[rows.last]
        self._segments = model_rows.segment_numbers(rows)
        self.extent: dict[str, Floats] = {
            "start_s": rows.numbers("start_s")[rows.last],
            "duration_s": rows.numbers("duration_s")[rows.last],
            "n_samples": model_rows.sample_counts(rows),
        }

    def _read_afd(self) -> None:
        is_constant = model_rows.constant_terms(self.rows)
        self._poles = model_rows.afd_poles(self.rows, is_constant)
        self._intercepts, self._coefficients = model_rows.afd_coefficients(self.rows, is_constant)
        self._first_component = self.rows.first + is_constant[self.rows.first]

    def _read_fmm(self) -> None:
        self._alpha, self._omega = model_rows.fmm_alpha_omega(self.rows)
        self._amplitude, self._beta = model_rows.fmm_amplitude_beta(self.rows)
        self._labels = model_rows.wave_labels(self.rows)
        self._intercepts = model_rows.fmm_intercepts(self.rows)
        self._first_component = self.rows.first

    def __len__(self) -> int:
        return len(self.rows.first)

    def valid(self) -> Ints:
        """Return the indices of the models that are not refused."""
        return np.flatnonzero(self.rows.is_valid())

    def errors(self) -> list[InputError]:
        """Return an error for each refused model, in the table's order."""
        return [InputError(fault) for _, fault in sorted(self.rows.faults.items())]

    def refuse(self, model: int, error: PoleError) -> None:
        """Refuse a model at the row of the pole that is to blame."""
        row = min(self._first_component[model] + error.pole, self.rows.last[model])
        self.rows.refuse_row(int(row), str(error))

    def keys(self, stack: Stack, n_axes: int) -> dict[str, Any]:
        """Return the columns that name a stack's models, shaped for rows with `n_axes` axes."""
        later_axes = tuple(range(2, n_axes))
        columns: dict[str, Any] = {
            "segment": np.expand_dims(stack.select(self._segments), later_axes)
        }
        for name, (texts, codes) in self._names.items():
            used, own_codes = np.unique(codes[stack.models], return_inverse=True)
            own_codes = np.expand_dims(own_codes.reshape(stack.models.shape), later_axes)
            columns[name] = Coded([texts[code] for code in used], own_codes)
        return columns

    def component_names(self, stack: Stack) -> Coded:
        """Name the constant and the components, as (fits, channels, components, 1)."""
        k = np.arange(self.n_components[stack.models[0, 0]] + 1)
        if self.form == "afd":
            return Coded([str(each) for each in k], k[:, None])
        labels, codes = self._factorized_labels
        of_waves = 1 + codes[self.rows.first[stack.models][..., None] + k[:-1]]
        return Coded(["M", *labels], np.insert(of_waves, 0, 0, axis=-1)[..., None])

    @cached_property
    def _names(self) -> dict[str, tuple[list[str | None], Ints]]:
        names = "record", "channel", "unit"
        return {name: _factorized(self.rows.texts(name)[self.rows.last]) for name in names}

    @cached_property
    def _factorized_labels(self) -> tuple[list[str | None], Ints]:
        return _factorized(self._labels)

    def stacks(self, models: Ints, n_times: Ints) -> Iterator[Stack]:
        """Yield the models in stacks. `n_times` is the number of phases to evaluate each at.

        Neighbours with the same poles are the channels of one fit, and so share its basis.
        """
        if not len(models):
            return
        is_new_fit = np.append(True, (np.diff(n_times) != 0) | ~self._share_poles(models))
        starts = np.flatnonzero(is_new_fit)
        n_channels = np.diff(starts, append=len(models))
        shapes = np.column_stack([n_channels, self.n_components[models[starts]], n_times[starts]])
        distinct, shape_of_fit = np.unique(shapes, axis=0, return_inverse=True)
        for index, (channels, components, times) in enumerate(distinct.tolist()):
            alike = starts[shape_of_fit.ravel() == index]
            per_stack = _VALUES_PER_STACK // (max(channels, components) * times) + 1
            for at in range(0, len(alike), per_stack):
                stacked = models[alike[at : at + per_stack, None] + np.arange(channels)]
                yield Stack(self._fit(stacked, components), stacked, n_times=times)

    def _share_poles(self, models: Ints) -> Bools:
        """Return whether each model after the first has the poles of the one before it."""
        counts = self.n_components[models]
        first = self._first_component[models]
        are_shared: Bools = counts[1:] == counts[:-1]
        for k in range(counts.max()):
            pairs = np.flatnonzero(are_shared & (k < counts[1:]))
            for values in [self._poles] if self.form == "afd" else [self._alpha, self._omega]:
                are_shared[pairs] &= values[first[pairs] + k] == values[first[pairs + 1] + k]
        return are_shared

    def _fit(self, models: Ints, n_components: int) -> FmmFit | AfdFit:
        rows = self._first_component[models][..., None] + np.arange(n_components)
        shared = rows[:, 0]
        if self.form == "afd":
            terms = [self._intercepts[models][..., None], self._coefficients[rows]]
            return AfdFit(poles=self._poles[shared], coefficients=np.concatenate(terms, axis=-1))
        return FmmFit(
            M=self._intercepts[models],
            A=self._amplitude[rows],
            alpha=self._alpha[shared],
            beta=self._beta[rows],
            omega=self._omega[shared],
        )


class StackRows(NamedTuple):
    """The result for a stack."""

    models: Ints
    """(fits, channels), like the first two axes of the rows."""
    rows: Rows


def in_table_order(parts: list[StackRows], is_valid: Bools) -> Iterator[Rows]:
    """Yield the rows of the valid models.

    Stacks that are in order already, as those of equal windows are, keep their shape. The values
    that their rows share are then written more quickly.
    """
    if not parts:
        return
    parts = sorted(parts, key=lambda part: int(part.models[0, 0]))
    models = np.concatenate([part.models.ravel() for part in parts])
    if (np.diff(models) > 0).all() and is_valid[models].all():
        yield from (part.rows for part in parts)
    elif is_valid[models].any():
        rows_per_model = [math.prod(part.rows.shape[2:]) for part in parts]
        n_rows = np.repeat(rows_per_model, [part.models.size for part in parts])
        model_of_row = np.repeat(models, n_rows)
        order = np.argsort(model_of_row, kind="stable")
        whole = frames.stacked(parts[0].rows.schema, [part.rows for part in parts])
        yield _taken(whole, order[is_valid[model_of_row[order]]])


def _taken(rows: Rows, chosen: Ints) -> Rows:
    columns: dict[str, Any] = {}
    for name, cell_type in rows.schema.items():
        if cell_type is str:
            names, codes = rows.text(name)
            columns[name] = Coded(names, np.take(codes, chosen))
        else:
            columns[name] = rows.numbers(name)[chosen]
    return Rows(rows.schema, chosen.shape, columns)


def read_poles(path: str, stdin: IO[bytes], distinct: bool) -> tuple[complex, ...]:
    """Return the poles that all the models of a table share. With `distinct`, none may repeat."""
    try:
        file = next(parameter_files([path], stdin))
        sets = {poles for batch in file.batches for poles in _sets_of_poles(batch) if poles}
        if len(sets) != 1:
            raise InputError(f"it holds {len(sets)} sets of poles, and one is needed")
        poles = sets.pop()
        if len(poles) > MAX_COMPONENTS:
            raise InputError(f"{len(poles)} poles are over the limit of {MAX_COMPONENTS}")
        check_inside(np.array(poles))
        if distinct:
            check_distinct(np.array(poles))
    except InputError as error:
        raise SettingsError(f"--poles {path}: {error}") from None
    return poles


def _sets_of_poles(table: Parameters) -> Iterator[tuple[complex, ...]]:
    columns = set(table.rows.columns)
    with np.errstate(all="ignore"):  # whatever would overflow is refused
        if columns >= {"a_re", "a_im"}:
            needed = ("a_re", "a_im", "k") if "k" in columns else ("a_re", "a_im")
            rows = ModelRows(table, needed, order_by="k")
            is_constant = model_rows.constant_terms(rows)
            poles = model_rows.afd_poles(rows, is_constant)
        elif columns >= {"alpha", "omega"}:
            rows = ModelRows(table, ("alpha", "omega"))
            is_constant = np.zeros(len(rows.model), bool)
            poles = mobius.to_poles(*model_rows.fmm_alpha_omega(rows))
        else:
            raise InputError("it needs the columns a_re,a_im, or a, or alpha,omega")
    if rows.faults:
        raise InputError(rows.faults[min(rows.faults)])
    for first, last in zip(rows.first + is_constant[rows.first], rows.last, strict=True):
        yield tuple(poles[first : last + 1].tolist())
