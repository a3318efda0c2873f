"""Where on the head each component is strong."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import mne
import numpy as np
from matplotlib.figure import SubFigure

from mobiwave.io.leads import bare_name
from mobiwave.io.tables.cells import printable
from mobiwave.plots.content import Array, FitPicture, HeadMap

FEWEST_SITES = 8
"""A map from fewer electrodes is mostly guessed."""
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_REFERENCE = re.compile(r" ?[-:/] ?([am][12]|le|ar|avg?|car)$")
"""A label that ends so names one site. A bipolar derivation such as Fp1-F7 has none."""
_HEAD_RADIUS = 1.25
"""In the 10-20 system the rim of the head is a quarter further from Cz than Fpz is."""


class Sites(NamedTuple):
    channels: list[int]
    positions: Array
    """(channels, 2), seen from above, with Cz at 0 and Fpz at (0, 1)."""


def locate(labels: Sequence[str], maps: Sequence[HeadMap]) -> Sites | None:
    """The channels with labels of the 10-05 system, if there are maps and enough such channels."""
    if not maps or len(labels) < FEWEST_SITES:
        return None
    known = _standard_positions()
    channel_at: dict[str, int] = {}
    for channel, label in enumerate(labels):
        name = _REFERENCE.sub("", bare_name(label))
        name = _OLD_NAMES.get(name, name)
        if name in known:
            channel_at.setdefault(name, channel)
    # A cap numbered A1...H32 shares some names with the standard, but not their places.
    if len(channel_at) < max(FEWEST_SITES, len(labels) / 2):
        return None
    return Sites(list(channel_at.values()), np.array([known[name] for name in channel_at]))


def _standard_positions() -> dict[str, Array]:
    layout = mne.channels.read_layout("EEG1005", scale=False)
    places = {name.lower(): box[:2] for name, box in zip(layout.names, layout.pos, strict=True)}
    centre = places["cz"]
    radius = np.linalg.norm(places["fpz"] - centre)
    return {name: (place - centre) / radius for name, place in places.items()}


def draw(part: SubFigure, picture: FitPicture, sites: Sites) -> None:
    """The maps share one scale of colours."""
    maps = picture.head_maps
    largest = max(np.abs(each.values[sites.channels]).max() for each in maps) or 1.0
    row: Any = part.subplots(1, len(maps), squeeze=False)[0]
    for axes, each in zip(row, maps, strict=True):
        image, _ = mne.viz.plot_topomap(
            each.values[sites.channels],
            sites.positions,
            axes=axes,
            sphere=(0, 0, 0, _HEAD_RADIUS),
            cmap="RdBu_r",
            vlim=(-largest, largest),
            contours=0,
            show=False,
        )
        axes.set_title(f"{each.name}: {_time_text(each.time, picture)}", loc="center")
    part.colorbar(image, ax=list(row), label=printable(picture.detailed.unit), shrink=0.8, pad=0.02)
    part.suptitle("Each component on the head, when it is largest (nose up)", size=10)


def _time_text(time: float, picture: FitPicture) -> str:
    if picture.event is not None and picture.time_unit == "s":
        return f"{1000 * time:.0f} ms"
    return f"{time:.2f} {picture.time_unit}"
