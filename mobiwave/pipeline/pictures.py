"""Gather what `--plot` shows of a record."""

from pathlib import Path

import numpy as np

from mobiwave.core import mobius
from mobiwave.core.arrays import TAU, Floats, Ints
from mobiwave.core.ecg.analysis import Marked
from mobiwave.core.ecg.beats import UNTRUSTED, Beats, Flag
from mobiwave.core.models import AfdFit, FmmFit
from mobiwave.io.leads import standard_lead
from mobiwave.io.pictures import content, drawing
from mobiwave.io.records import Source
from mobiwave.io.tables.schema import LABELS
from mobiwave.pipeline.job import Task
from mobiwave.pipeline.segments import Cut
from mobiwave.pipeline.tables.ecg import Origin

STRIP_S = 10.0
CURVE_POINTS = 600


def of_epoch(path: str, marked: Marked, beats: Beats, origin: Origin) -> None:
    """The first seconds of the leads with their marks, and the good beat with the median R²."""
    fs, offset, x = origin.fs, marked.leads.offset, marked.leads.raw
    first = max(int(beats.start[0]) - offset, 0)
    last = min(first + round(STRIP_S * fs), int((beats.start + beats.size).max()) - offset)
    times = origin.start_s + (offset + np.arange(x.shape[1])) / fs
    flags = [" ".join(str(flag.name).lower() for flag in Flag(int(value))) for value in beats.flags]
    strip = content.Tracing(
        times[first:last],
        x[:, first:last],
        origin.start_s + beats.marks,
        origin.start_s + beats.qrs,
        flags,
    )
    fitted = np.flatnonzero(np.isfinite(beats.r2))
    good = fitted[beats.flags[fitted] & UNTRUSTED == 0]
    choice = good if len(good) else fitted
    panel = None
    if len(choice):
        beat = choice[np.argsort(beats.r2[choice])[len(choice) // 2]]
        span = slice(beats.start[beat] - offset, beats.start[beat] - offset + beats.size[beat])
        usable = np.flatnonzero(np.isfinite(beats.M[beat])).tolist()
        lead = next((c for c in usable if standard_lead(origin.channels[c]) == "II"), usable[0])
        waves, own = np.isfinite(beats.A[beat, lead]), min(lead, beats.alpha.shape[1] - 1)
        alpha, omega = beats.alpha[beat, own, waves], beats.omega[beat, own, waves]
        fit = FmmFit(
            beats.M[beat, lead],
            beats.A[beat, lead, waves],
            alpha,
            beats.beta[beat, lead, waves],
            omega,
        )
        names = np.array(LABELS)[waves].tolist()
        phases = mobius.sample_phases(beats.size[beat])
        title = f"Beat {beat}, lead {origin.channels[lead]}"
        panel = _panel(title, origin.units[lead], fit, x[lead, span], times[span], phases, names)
    drawing().ecg(Path(path), origin.name, origin.channels, origin.units, strip, panel)


def _panel(
    title: str,
    unit: str,
    fit: FmmFit | AfdFit,
    x: Floats,
    times: Floats,
    phases: Floats,
    names: list[str],
) -> content.Panel:
    """Each component is drawn from its value at the start of the segment."""
    fine = np.linspace(phases[0], phases[-1], max(CURVE_POINTS, len(phases)))
    parts = fit.components(fine)
    curves = content.Curves(
        np.interp(fine, phases, times), fit.predict(fine), parts - parts[:, :1], names
    )
    return content.Panel(title, unit, times, x, x - fit.predict(phases), curves)


def _of_channel(fit: FmmFit | AfdFit, row: int) -> FmmFit | AfdFit:
    if isinstance(fit, AfdFit):
        return AfdFit(fit.poles, fit.coefficients[row])
    return FmmFit(fit.M[row], fit.A[row], fit.alpha, fit.beta[row], fit.omega)


def _r2_by_count(fit: FmmFit | AfdFit) -> Floats:
    """(channels, K + 1). FMM waves have no order, so the most useful come first."""
    if isinstance(fit, AfdFit):
        return np.asarray(fit.r2_cumulative)
    return np.pad(np.cumsum(-np.sort(-np.asarray(fit.r2_wave)), axis=1), ((0, 0), (1, 0)))


def of_fits(
    task: Task,
    source: Source,
    cut: Cut,
    fits: list[tuple[Ints, FmmFit | AfdFit]],
    period: float,
    periods: int,
) -> None:
    """One segment. Several periods are folded onto the first."""
    n, timed = cut.x.shape[1], not np.isnan(period)
    elapsed = cut.times if cut.times is not None else np.arange(n) * (cut.duration_s / n)
    phases = mobius.wrap(TAU * elapsed / period if timed else periods * mobius.sample_phases(n))
    order = np.argsort(phases, kind="stable")
    phases = phases[order]
    times = cut.start_s + phases * period / TAU if timed else phases
    panels = []
    for channels, fit in fits:
        names = [str(k + 1) for k in range(len(fit.poles))]
        for row, c in enumerate(channels):
            model = _of_channel(fit, row)
            panels.append(
                _panel(
                    source.channels[c],
                    source.units[c],
                    model,
                    cut.x[c, order],
                    times,
                    phases,
                    names,
                )
            )
    r2 = [row for _, fit in fits for row in _r2_by_count(fit)]
    axis = "Time (s)" if timed else "Phase t (rad)"
    drawing().decomposition(
        Path(str(task.plot)), task.name, axis, panels, [fit.poles for _, fit in fits], r2
    )
