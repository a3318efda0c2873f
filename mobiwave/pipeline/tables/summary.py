"""The `summary` table: one row per record, with medians over its good beats."""

from typing import IO, Any, NamedTuple

import numpy as np

from mobiwave.core import mobius
from mobiwave.core.arrays import Floats
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.beats import UNTRUSTED, Beats
from mobiwave.errors import warn
from mobiwave.io.leads import standard_lead
from mobiwave.io.tables import frames, schema
from mobiwave.io.tables.frames import Rows
from mobiwave.pipeline.tables.ecg import Origin, intervals

_VALUES_AT_ONCE = 2**18


class Features(NamedTuple):
    """What a piece adds to its record's summary."""

    names: list[str]
    values: Floats
    """(names, good beats)."""
    rr: Floats
    """Before every detected beat, in seconds."""
    unit: str | None


def _circular_median(angles: Floats) -> Floats:
    mean = np.angle(np.nansum(np.exp(1j * angles), axis=-1))
    return mobius.wrap(mean - np.pi + filters.median(mobius.wrap(angles - mean[..., None] + np.pi)))


def features(beats: Beats, rr: Floats, origin: Origin) -> Features:
    columns = intervals(beats) | {"r2": beats.r2}
    leads = {standard_lead(label): c for c, label in reversed(list(enumerate(origin.channels)))}
    leads.pop(None, None)
    # The medians over the leads matter only if each has its own poles.
    alpha = _circular_median(beats.alpha.transpose(2, 0, 1))
    omega = filters.median(beats.omega.transpose(2, 0, 1))
    for k, label in enumerate(schema.LABELS):
        columns |= {f"alpha_{label}": alpha[k], f"omega_{label}": omega[k]}
        for lead, c in leads.items():
            columns[f"A_{label}_{lead}"] = beats.A[:, c, k]
            columns[f"beta_{label}_{lead}"] = beats.beta[:, c, k]
    values = np.array(list(columns.values()))[:, beats.flags & UNTRUSTED == 0]
    units = {origin.units[c] for c in leads.values()} or set(origin.units)
    return Features(list(columns), values, rr, units.pop() if len(units) == 1 else None)


class Summary:
    """Gathers a record's pieces in `spool`, so that memory does not grow with its length."""

    def __init__(self, spool: IO[bytes]) -> None:
        self._spool = spool
        self._parts: list[tuple[int, int]] = []
        self._names: list[str] = []
        self._unit: str | None = None
        self._beats, self._cycles, self._seconds = 0, 0, 0.0

    def add(self, piece: Features) -> None:
        self._names, self._unit = piece.names, piece.unit
        self._parts.append((self._spool.tell(), piece.values.shape[1]))
        self._spool.write(piece.values.tobytes())
        self._beats += len(piece.rr)
        self._cycles += int(np.count_nonzero(~np.isnan(piece.rr)))
        self._seconds += float(np.nansum(piece.rr))

    def _rows(self, first: int, count: int) -> Floats:
        parts = []
        for offset, beats in self._parts:
            self._spool.seek(offset + 8 * first * beats)
            parts.append(np.frombuffer(self._spool.read(8 * count * beats)).reshape(count, beats))
        return np.hstack(parts)

    def table(self, name: str) -> Rows:
        good = sum(beats for _, beats in self._parts)
        row: dict[str, Any] = {
            "record": name,
            "n_beats": self._beats,
            "n_good_beats": good,
            "unit": self._unit,
        }
        if self._cycles:
            row["heart_rate_bpm"] = round(60 * self._cycles / self._seconds, 3)
        if not good:
            warn("every beat is flagged, so the summary's medians are empty")
        step = max(1, _VALUES_AT_ONCE // max(good, 1))
        for first in range(0, len(self._names) if good else 0, step):
            names = self._names[first : first + step]
            values = self._rows(first, len(names))
            medians = filters.median(values)
            angles = [n.startswith(("alpha", "beta")) for n in names]
            medians[angles] = _circular_median(values[angles])
            # A wave that most beats lack is absent. Only the first beat lacks an RR.
            known = 2 * np.count_nonzero(~np.isnan(values), axis=1) >= good
            row |= {n: m for n, m, k in zip(names, medians.tolist(), known, strict=True) if k}
        row |= {name: np.round(row[name], 4) for name in schema.INTERVALS if name in row}
        return frames.from_tuples(schema.SUMMARY, [[row.get(column) for column in schema.SUMMARY]])
