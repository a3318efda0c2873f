"""What a user decides about the fit of an ECG's waves."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from mobiwave.core.arrays import Bools, Floats


class Options(NamedTuple):
    independent: Bools
    """The leads that set the poles."""
    upright: Bools
    """The leads whose main upward wave is R: those of I, II, V5 and V6 that the record has."""
    polarity: Floats
    """Which way P and T point as a rule: 1, but −1 in aVR, and 0 in V1, which has no rule."""
    weights: Literal["equal", "variance", "noise"] | Sequence[float]
    penalty: float
    per_lead: bool = False
