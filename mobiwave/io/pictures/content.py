"""What a picture shows, as plain data that needs no Matplotlib."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

Array = NDArray[Any]


class Curves(NamedTuple):
    times: Array
    fit: Array
    components: Array
    names: Sequence[str]


class Panel(NamedTuple):
    """One channel of one segment."""

    title: str
    unit: str
    times: Array
    samples: Array
    residual: Array
    curves: Curves


class Tracing(NamedTuple):
    times: Array
    leads: Array
    marks: Array
    """(beats, leads, 3, 3): onset, peak and offset of P, QRS and T."""
    beats: Array
    flags: Sequence[str]
