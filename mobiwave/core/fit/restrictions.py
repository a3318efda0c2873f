"""Restrictions on the waves of an FMM fit, and the check that they can all hold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mobiwave.errors import SettingsError

Span = tuple[float, float]

LARGEST_ANGLE = 13
"""In radians, just over two turns. A larger number was probably meant as degrees."""


@dataclass(frozen=True)
class Restriction:
    """Limits on the parameters of one wave of `fit_fmm`.

    Parameters
    ----------
    alpha : (float, float), optional
        The arc in which α lies, in radians, counter-clockwise from the first value to the second.
        So (6, 1) passes through 0. The wave's centre is at t = α + π.
    beta : (float, float), optional
        The arc in which β lies in every channel, likewise. A wave with β = π points up.
    omega : (float, float), optional
        The least and the greatest ω, from 0 to 1. Equal values fix it.
    block : int or str, optional
        A name. Waves of one block have equal β and equal ω.

    Raises
    ------
    SettingsError
        If an arc is not two angles in radians, or the range of ω is empty or outside 0 to 1.

    Examples
    --------
    Of two waves, fit the smaller, whose α is known to lie between 1 and 2:

    >>> import numpy as np, mobiwave
    >>> t = np.linspace(0, 2 * np.pi, 300, endpoint=False)
    >>> x = mobiwave.FmmFit(0, [2, 1], [4.5, 1.4], [3, 3], [0.03, 0.03]).predict(t)
    >>> limits = mobiwave.Restriction(alpha=(1, 2), omega=(0.01, 0.2))
    >>> mobiwave.fit_fmm(x, k=1, restrictions=[limits]).alpha.round(1)
    array([1.4])
    """

    alpha: Span | None = None
    beta: Span | None = None
    omega: Span | None = None
    block: int | str | None = None

    def __post_init__(self) -> None:
        _check_arc("alpha", self.alpha)
        _check_arc("beta", self.beta)
        _check_omega(self.omega)


def _check_arc(name: str, arc: Span | None) -> None:
    if arc is None:
        return
    if len(arc) != 2 or not all(abs(angle) <= LARGEST_ANGLE for angle in arc):
        raise SettingsError(f"an arc for {name} is two angles in radians, not {arc}")


def _check_omega(span: Span | None) -> None:
    if span is None:
        return
    if len(span) != 2 or not 0 <= span[0] <= span[1] <= 1 or span[1] == 0:
        raise SettingsError(f"a range for omega needs 0 <= low <= high <= 1, high > 0: {span}")


class TiedBlock(NamedTuple):
    """Waves with one β and one ω. A wave outside any block is a block of its own."""

    waves: list[int]
    beta: list[Span] | None
    """The arcs that all the waves allow; two arcs can overlap in two places."""
    omega: Span


def unrolled(arc: Span | None) -> Span | None:
    """Return an arc as an increasing pair, or None for the whole circle."""
    if arc is None or arc[1] - arc[0] >= math.tau - 1e-9:
        return None
    start = arc[0] % math.tau
    return start, start + (arc[1] - arc[0]) % math.tau


def padded(restrictions: Sequence[Restriction], k: int) -> list[Restriction]:
    """Return a restriction for each of K waves. The last waves are free."""
    if len(restrictions) > k:
        raise SettingsError(f"there are {len(restrictions)} restrictions for {k} waves")
    return list(restrictions) + [Restriction()] * (k - len(restrictions))


def blocks_of(restrictions: Sequence[Restriction], k: int) -> list[TiedBlock]:
    """Group K waves, of which the first are restricted. Refuses what cannot be met."""
    limits = padded(restrictions, k)
    members: dict[int | str, list[int]] = {}
    for wave, limit in enumerate(limits):
        name = wave if limit.block is None else str(limit.block)
        members.setdefault(name, []).append(wave)
    blocks = [_block(name, waves, limits) for name, waves in members.items()]
    _check_distinct_poles(blocks, limits)
    return blocks


def _block(name: int | str, waves: list[int], limits: list[Restriction]) -> TiedBlock:
    """Return the values of β and ω that all of these waves allow."""
    arcs = None
    low, high = 0.0, 1.0
    for wave in waves:
        limit = limits[wave]
        arcs = _overlap(arcs, unrolled(limit.beta))
        if limit.omega is not None:
            low = max(low, limit.omega[0])
            high = min(high, limit.omega[1])
    if arcs == []:
        raise SettingsError(f"the restrictions on beta in block {name} do not overlap")
    if low > high:
        raise SettingsError(f"the restrictions on omega in block {name} do not overlap")
    return TiedBlock(waves=waves, beta=arcs, omega=(low, high))


def _overlap(arcs: list[Span] | None, other: Span | None) -> list[Span] | None:
    """Return the parts of some arcs that lie in another. None is the whole circle."""
    if other is None:
        return arcs
    if arcs is None:
        return [other]
    pieces = [
        (max(low, other[0] + turn), min(high, other[1] + turn))
        for low, high in arcs
        for turn in (-math.tau, 0, math.tau, 2 * math.tau)
    ]
    return [(low, high) for low, high in pieces if low <= high]


def _check_distinct_poles(blocks: list[TiedBlock], limits: list[Restriction]) -> None:
    """Refuse two waves with one fixed α that cannot differ in ω."""
    pinned = set()
    for number, block in enumerate(blocks):
        low, high = block.omega
        omega = low if low == high else f"that of block {number}"
        for wave in block.waves:
            arc = unrolled(limits[wave].alpha)
            if arc is None or arc[0] != arc[1]:
                continue
            if (arc[0], omega) in pinned:
                raise SettingsError("the restrictions force two waves onto the same pole")
            pinned.add((arc[0], omega))
