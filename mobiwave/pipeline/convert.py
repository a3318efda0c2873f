"""`convert` and `reconstruct`: tables that follow from stored models."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from mobiwave.core import mobius
from mobiwave.core.limits import MAX_SEGMENT_SAMPLES
from mobiwave.core.models import AfdFit, FmmFit, PoleError
from mobiwave.errors import InputError, warn
from mobiwave.io.tables import frames, schema
from mobiwave.io.tables.frames import Coded, Rows
from mobiwave.pipeline.stored_models import Form, Stored
from mobiwave.pipeline.tables import fits as fit_tables

OUTPUTS: dict[Form, tuple[str, schema.Schema]] = {
    "fmm": ("waves", schema.WAVES),
    "afd": ("coefficients", schema.COEFFICIENTS),
}
DEFAULT_SAMPLES = 500
_BATCH = 4096

Results = Iterator[Rows | InputError]


def converted(models: Iterable[Stored | InputError], to: Form) -> Results:
    """The rows of the models in the other basis, and an error for each that has no such form."""
    models = iter(models)
    while batch := list(itertools.islice(models, _BATCH)):
        parts = []
        for model in batch:
            try:
                if isinstance(model, InputError):
                    yield model
                else:
                    parts.append(Rows(OUTPUTS[to][1], *_other_form(model)))
            except PoleError as error:
                assert isinstance(model, Stored)
                yield InputError(model.blame(error))
        if parts:
            yield frames.stacked(OUTPUTS[to][1], parts)


def _other_form(model: Stored) -> tuple[tuple[int, ...], dict[str, Any]]:
    if isinstance(model.fit, FmmFit):
        shape, columns = fit_tables.of_fit(model.fit.to_afd(), model.extent)
        r2 = np.append(np.full(shape[1] - 1, np.nan), model.r2)  # it is cumulative
        return shape, columns | model.keys | {"r2": r2}
    fmm = model.fit.to_fmm()
    order = np.argsort(mobius.wrap(fmm.alpha + np.pi))
    fmm = FmmFit(fmm.M, fmm.A[:, order], fmm.alpha[order], fmm.beta[:, order], fmm.omega[order])
    shape, columns = fit_tables.of_fit(fmm, model.extent)
    return shape, columns | model.keys | {"r2": model.r2}


def reconstructed(
    models: Iterable[Stored | InputError],
    components: bool,
    samples: int | None,
    noise: float,
    seed: int,
) -> Results:
    """Each model's samples, or those of its constant and of each component."""
    random = np.random.default_rng(seed)
    for model in models:
        if isinstance(model, InputError):
            yield model
            continue
        fit, (start, duration, own) = model.fit, model.extent.values()
        if not samples and np.isnan(own):
            warn(f"n_samples is not given, so there are {DEFAULT_SAMPLES}; set it with --samples")
        n = samples or (DEFAULT_SAMPLES if np.isnan(own) else int(own))
        if n > MAX_SEGMENT_SAMPLES:
            yield InputError(
                f"{model.places[0]}: {n:,} samples are over the limit of {MAX_SEGMENT_SAMPLES:,}"
            )
            continue
        t = mobius.sample_phases(n)
        columns = model.keys | {
            "sample": np.arange(n),
            "time_s": start + np.arange(n) * (duration / n),
        }
        if components:
            level = fit.coefficients[0, 0].real if isinstance(fit, AfdFit) else fit.M[0]
            values = np.vstack([np.full(n, level), fit.components(t)[0]])
            columns["component"] = Coded(model.labels, np.arange(len(values))[:, None])
        else:
            values = fit.predict(t) + random.normal(0, noise, n)
        layout = schema.COMPONENTS if components else schema.SAMPLES
        yield Rows(layout, values.shape, columns | {"value": values})
