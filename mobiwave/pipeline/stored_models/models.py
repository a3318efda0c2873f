"""The models of a table, as stacks of fits that can be converted or evaluated at once."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.models import AfdFit, FmmFit, PoleError
from mobiwave.errors import InputError
from mobiwave.io.tables.frames import Coded
from mobiwave.io.tables.parameters import Parameters
from mobiwave.pipeline.stored_models import checks
from mobiwave.pipeline.stored_models.rows import ModelRows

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


def _numbered(texts: pl.Series) -> tuple[list[str | None], Ints]:
    """The distinct texts, and for each of all the texts its index among those."""
    listed = texts.to_list()
    index_of = {text: index for index, text in enumerate(dict.fromkeys(listed))}
    return list(index_of), np.array([index_of[text] for text in listed], np.int64)


class Stack(NamedTuple):
    """Fits with as many channels and components as each other."""

    fit: FmmFit | AfdFit
    """Its arrays have an axis for the fits in front of that for the channels."""
    models: Ints
    """(fits, channels): the model that each channel is."""
    n_times: int

    def select(self, per_model: NDArray[Any]) -> NDArray[Any]:
        """The values of these models, as (fits, channels), or (fits, 1) if channels agree."""
        values = per_model[self.models]
        first = values[:, :1]
        agree = (values == first) | (np.isnan(values) & np.isnan(first))
        return first if agree.all() else values


class StoredModels:
    """The models of a batch of rows. Each is one channel, and absent waves are left out.

    Attributes:
        rows: Their rows, with the faults of those that are refused.
        n_components: For each model, like the other arrays.
        extent: `start_s`, `duration_s` and `n_samples`, NaN where they are not given.
    """

    def __init__(self, table: Parameters) -> None:
        self.form = form_of(table)
        self.rows = rows = ModelRows(table, _COLUMNS[self.form], "k" if self.form == "afd" else "")
        checks.check_size(rows)
        with np.errstate(invalid="ignore"):  # an infinite value is refused
            if self.form == "afd":
                self._read_afd()
            else:
                self._read_fmm()
        self.n_components: Ints = rows.last + 1 - self._first_component
        self.r2 = rows.numbers("r2")[rows.last]
        self._segments = checks.segment_numbers(rows)
        self.extent: dict[str, Floats] = {
            "start_s": rows.numbers("start_s")[rows.last],
            "duration_s": rows.numbers("duration_s")[rows.last],
            "n_samples": checks.sample_counts(rows),
        }

    def _read_afd(self) -> None:
        is_constant = checks.constant_terms(self.rows)
        self._poles = checks.afd_poles(self.rows, is_constant)
        self._levels, self._coefficients = checks.afd_coefficients(self.rows, is_constant)
        self._first_component = self.rows.first + is_constant[self.rows.first]

    def _read_fmm(self) -> None:
        self._alpha, self._omega = checks.fmm_shapes(self.rows)
        self._amplitude, self._beta = checks.fmm_sizes(self.rows)
        self._labels = checks.wave_labels(self.rows)
        self._levels = checks.fmm_levels(self.rows)
        self._first_component = self.rows.first

    def __len__(self) -> int:
        return len(self.rows.first)

    def sound(self) -> Ints:
        """The models that are not refused."""
        return np.flatnonzero(self.rows.is_sound())

    def errors(self) -> list[InputError]:
        """Why the others are refused, in the table's order."""
        return [InputError(fault) for _, fault in sorted(self.rows.faults.items())]

    def refuse(self, model: int, error: PoleError) -> None:
        """Refuse a model at the row of the pole that is to blame."""
        row = min(self._first_component[model] + error.pole, self.rows.last[model])
        self.rows.refuse_row(int(row), str(error))

    def keys(self, stack: Stack, n_axes: int) -> dict[str, Any]:
        """The columns that name a stack's models, for rows with so many axes."""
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
        """The names of the constant and the components, as (fits, channels, components, 1)."""
        k = np.arange(self.n_components[stack.models[0, 0]] + 1)
        if self.form == "afd":
            return Coded([str(each) for each in k], k[:, None])
        labels, codes = self._numbered_labels
        of_waves = 1 + codes[self.rows.first[stack.models][..., None] + k[:-1]]
        return Coded(["M", *labels], np.insert(of_waves, 0, 0, axis=-1)[..., None])

    @cached_property
    def _names(self) -> dict[str, tuple[list[str | None], Ints]]:
        names = "record", "channel", "unit"
        return {name: _numbered(self.rows.texts(name)[self.rows.last]) for name in names}

    @cached_property
    def _numbered_labels(self) -> tuple[list[str | None], Ints]:
        return _numbered(self._labels)

    def stacks(self, models: Ints, n_times: Ints) -> Iterator[Stack]:
        """Yield the models in stacks, given at how many times each is to be evaluated.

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
        """Whether each model after the first has the poles of the one before it."""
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
            terms = [self._levels[models][..., None], self._coefficients[rows]]
            return AfdFit(poles=self._poles[shared], coefficients=np.concatenate(terms, axis=-1))
        return FmmFit(
            M=self._levels[models],
            A=self._amplitude[rows],
            alpha=self._alpha[shared],
            beta=self._beta[rows],
            omega=self._omega[shared],
        )
