"""The calls that the pipeline makes until it draws after the pieces are joined."""

from typing import Any

import numpy as np

from mobiwave.core import mobius
from mobiwave.core.arrays import TAU
from mobiwave.io.pictures import save
from mobiwave.pipeline.pictures.fits import of_segment


def of_fits(task: Any, source: Any, cut: Any, fits: Any, period: float, periods: int) -> None:
    n = cut.x.shape[1]
    elapsed = cut.times if cut.times is not None else np.arange(n) * (cut.duration_s / n)
    phases = periods * mobius.sample_phases(n) if np.isnan(period) else TAU * elapsed / period
    picture = of_segment(
        title=task.name,
        channels=source.channels,
        units=source.units,
        x=cut.x,
        fits=fits,
        phases=phases,
        start_s=cut.start_s,
        period_s=period,
    )
    save(picture, task.plot)
