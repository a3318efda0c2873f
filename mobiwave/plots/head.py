"""Where on the head each component is strong."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import mne
import numpy as np
from matplotlib.figure import SubFigure

from mobiwave.core.arrays import Floats
from mobiwave.io.leads import bare_name
from mobiwave.io.tables.cells import printable

_MOST_MAPS = 8
FEWEST_SITES = 8
"""A map from fewer electrodes is mostly guessed."""
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_REFERENCE = re.compile(r" ?[-:/] ?([am][12]|le|ar|avg?|car)$")
"""A label that ends so names one site. A bipolar derivation such as Fp1-F7 has none."""
_HEAD_RADIUS = 1.25
"""In the 10-20 system the rim of the head is a quarter further from Cz than Fpz is."""


class Sites(NamedTuple):
    """The channels whose electrodes have known positions."""

    channels: list[int]
    positions: Floats
    """(channels, 2), seen from above, with Cz at 0 and Fpz at (0, 1)."""


def locate(labels: Sequence[str]) -> Sites | None:
    """Find the channels with labels of the 10-05 system, if there are enough of them."""
    known = _standard_positions()
    channel_at: dict[str, int] = {}
    for channel, label in enumerate(labels):
        name = _REFERENCE.sub("", bare_name(label))
        name = _OLD_NAMES.get(name, name)
        if name in known:
            channel_at.setdefault(name, channel)
    # A cap numbered A1...H32 shares some names with the standard, but not their positions.
    if len(channel_at) < max(FEWEST_SITES, len(labels) / 2):
        return None
    return Sites(list(channel_at.values()), np.array([known[name] for name in channel_at]))


def _standard_positions() -> dict[str, Floats]:
    layout = mne.channels.read_layout("EEG1005", scale=False)
    positions = {name.lower(): box[:2] for name, box in zip(layout.names, layout.pos, strict=True)}
    centre = positions["cz"]
    radius = np.linalg.norm(positions["fpz"] - centre)
    return {name: (xy - centre) / radius for name, xy in positions.items()}


def draw(part: SubFigure, sites: Sites, components: Floats, times: list[str], unit: str) -> None:
    """Map the largest components, each at its peak, on one scale of colours.

    `components` is (channels, K, times), and `times` has the text of each time.
    """
    power = np.square(components).sum(axis=0)
    largest = np.argsort(-power.sum(axis=1))[:_MOST_MAPS]
    peaks = sorted((power[k].argmax(), k) for k in largest)
    maps = [components[sites.channels, k, peak] for peak, k in peaks]
    limit = np.abs(maps).max() or 1.0
    row: Any = part.subplots(1, len(maps), squeeze=False)[0]
    for axes, values, (peak, k) in zip(row, maps, peaks, strict=True):
        image, _ = mne.viz.plot_topomap(
            values,
            sites.positions,
            axes=axes,
            sphere=(0, 0, 0, _HEAD_RADIUS),
            cmap="RdBu_r",
            vlim=(-limit, limit),
            contours=0,
            show=False,
        )
        axes.set_title(f"{k + 1}: {times[peak]}", loc="center")
    part.colorbar(image, ax=list(row), label=printable(unit), shrink=0.8, pad=0.02)
    part.suptitle("Each component on the head, when it is largest (nose up)", size=10)
