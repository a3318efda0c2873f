"""Restrictions on the waves of an FMM fit, and the check that they can all hold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mobiwave.errors import SettingsError

Span = tuple[float, float]


@dataclass(frozen=True)
class Restriction:
    """Limits on one wave.

    `alpha` and `beta` are arcs in radians, counter-clockwise from the first value to the second,
    so (6, 1) passes through 0. `omega` is a range. Waves of one `block` have equal β and ω.
    """

    alpha: Span | None = None
    beta: Span | None = None
    omega: Span | None = None
    block: int | str | None = None

    def __post_init__(self) -> None:
        for name, span in (("alpha", self.alpha), ("beta", self.beta)):
            if span is not None and not (len(span) == 2 and all(abs(v) <= 13 for v in span)):
                raise SettingsError(f"an arc for {name} is two angles in radians, not {span}")
        span = self.omega
        if span is not None and not (len(span) == 2 and 0 <= span[0] <= span[1] <= 1 and span[1]):
            raise SettingsError(f"a range for omega needs 0 <= low <= high <= 1, high > 0: {span}")


class Block(NamedTuple):
    """Waves with one β and one ω. A wave outside any block is a block of its own."""

    waves: list[int]
    beta: list[Span] | None
    """The arcs that all the waves allow; two arcs can overlap in two places."""
    omega: Span


def unrolled(arc: Span | None) -> Span | None:
    """An arc as an increasing pair, or None for the whole circle."""
    if arc is None or arc[1] - arc[0] >= math.tau - 1e-9:
        return None
    start = arc[0] % math.tau
    return start, start + (arc[1] - arc[0]) % math.tau


def _overlap(arcs: list[Span] | None, other: Span | None) -> list[Span] | None:
    if other is None or arcs is None:
        return arcs if other is None else [other]
    pieces = [
        (max(low, other[0] + turn), min(high, other[1] + turn))
        for low, high in arcs
        for turn in (-math.tau, 0, math.tau, 2 * math.tau)
    ]
    return [(low, high) for low, high in pieces if low <= high]


def blocks_of(restrictions: Sequence[Restriction], k: int) -> list[Block]:
    """Group K waves, of which the first are restricted. Refuses what cannot be met."""
    if len(restrictions) > k:
        raise SettingsError(f"there are {len(restrictions)} restrictions for {k} waves")
    waves = [*restrictions, *[Restriction()] * (k - len(restrictions))]
    members: dict[object, list[int]] = {}
    for index, wave in enumerate(waves):
        members.setdefault(index if wave.block is None else str(wave.block), []).append(index)
    blocks, pinned = [], set()
    for name, indices in members.items():
        arcs, (low, high) = None, (0.0, 1.0)
        for wave in (waves[i] for i in indices):
            arcs = _overlap(arcs, unrolled(wave.beta))
            if wave.omega is not None:
                low, high = max(low, wave.omega[0]), min(high, wave.omega[1])
        if arcs == [] or low > high:
            what = "beta" if arcs == [] else "omega"
            raise SettingsError(f"the restrictions on {what} in block {name} do not overlap")
        for arc in (unrolled(waves[i].alpha) for i in indices):
            if arc and arc[0] == arc[1]:
                if (pole := (arc[0], low if low == high else repr(name))) in pinned:
                    raise SettingsError("the restrictions force two waves onto the same pole")
                pinned.add(pole)
        blocks.append(Block(indices, arcs, (low, high)))
    return blocks
