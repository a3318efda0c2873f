"""The `summary` table: one row per record, with medians over its good beats."""

from collections.abc import Sequence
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
from mobiwave.pipeline.tables.ecg import Provenance, intervals

VALUES_AT_ONCE = 2**18
"""So many values are read back from the spool at a time."""
BYTES_PER_VALUE = 8


class Features(NamedTuple):
    """What a piece adds to its record's summary."""

    names: list[str]
    values: Floats
    """(names, good beats)."""
    rr_s: Floats
    """The interval before every detected beat."""
    unit: str | None


def features(beats: Beats, rr_s: Floats, provenance: Provenance) -> Features:
    """Collect the values of the good beats."""
    columns = intervals(beats) | {"r2": beats.r2}
    leads = _standard_leads(provenance.channels)
    # The medians over the leads matter only if each has its own poles.
    alpha = _circular_median(beats.alpha.transpose(2, 0, 1))
    omega = filters.median(beats.omega.transpose(2, 0, 1))
    for wave, label in enumerate(schema.LABELS):
        columns[f"alpha_{label}"] = alpha[wave]
        columns[f"omega_{label}"] = omega[wave]
        for lead, channel in leads.items():
            columns[f"A_{label}_{lead}"] = beats.A[:, channel, wave]
            columns[f"beta_{label}_{lead}"] = beats.beta[:, channel, wave]
    good = beats.flags & UNTRUSTED == 0
    values = np.array(list(columns.values()))[:, good]
    units = {provenance.units[channel] for channel in leads.values()} or set(provenance.units)
    unit = units.pop() if len(units) == 1 else None
    return Features(names=list(columns), values=values, rr_s=rr_s, unit=unit)


def _standard_leads(channels: Sequence[str]) -> dict[str, int]:
    """The index of the first channel that holds each standard lead."""
    leads: dict[str, int] = {}
    for channel, label in enumerate(channels):
        lead = standard_lead(label)
        if lead is not None:
            leads.setdefault(lead, channel)
    return leads


def _circular_median(angles: Floats) -> Floats:
    """The median over the last axis, with the circle cut opposite the mean direction."""
    mean = np.angle(np.nansum(np.exp(1j * angles), axis=-1))
    from_cut = mobius.wrap(angles - mean[..., None] + np.pi)
    return mobius.wrap(mean - np.pi + filters.median(from_cut))


class Summary:
    """Gathers a record's pieces in `spool`, so that memory does not grow with its length."""

    def __init__(self, spool: IO[bytes]) -> None:
        self._spool = spool
        self._parts: list[tuple[int, int]] = []  # each piece's first byte, and its good beats
        self._names: list[str] = []
        self._unit: str | None = None
        self._n_beats = 0
        self._n_good_beats = 0
        self._n_cycles = 0
        self._cycles_s = 0.0

    def add(self, piece: Features) -> None:
        """Take in the next piece."""
        n_good_beats = piece.values.shape[1]
        self._names = piece.names
        self._unit = piece.unit
        self._parts.append((self._spool.tell(), n_good_beats))
        self._spool.write(piece.values.tobytes())
        self._n_beats += len(piece.rr_s)
        self._n_good_beats += n_good_beats
        self._n_cycles += int(np.count_nonzero(~np.isnan(piece.rr_s)))
        self._cycles_s += float(np.nansum(piece.rr_s))

    def table(self, record: str) -> Rows:
        """The record's one row."""
        row: dict[str, Any] = {
            "record": record,
            "n_beats": self._n_beats,
            "n_good_beats": self._n_good_beats,
            "unit": self._unit,
        }
        if self._n_cycles:
            row["heart_rate_bpm"] = round(60 * self._n_cycles / self._cycles_s, 3)
        if self._n_good_beats:
            row |= self._medians()
        else:
            warn("every beat is flagged, so the summary's medians are empty")
        for name in row.keys() & schema.INTERVALS:
            row[name] = np.round(row[name], 4)
        cells = [row.get(column) for column in schema.SUMMARY]
        return frames.from_tuples(schema.SUMMARY, [cells])

    def _medians(self) -> dict[str, float]:
        """The median of each feature. One that most good beats lack is left out."""
        found = {}
        step = max(1, VALUES_AT_ONCE // self._n_good_beats)
        for first in range(0, len(self._names), step):
            names = self._names[first : first + step]
            values = self._read(first, len(names))
            medians = filters.median(values)
            is_angle = [name.startswith(("alpha", "beta")) for name in names]
            medians[is_angle] = _circular_median(values[is_angle])
            n_known = np.count_nonzero(~np.isnan(values), axis=1)
            for index in np.flatnonzero(2 * n_known >= self._n_good_beats):
                found[names[index]] = float(medians[index])
        return found

    def _read(self, first: int, count: int) -> Floats:
        """`count` features from the `first` on, as (features, good beats)."""
        parts = []
        for first_byte, n_beats in self._parts:
            self._spool.seek(first_byte + BYTES_PER_VALUE * first * n_beats)
            data = self._spool.read(BYTES_PER_VALUE * count * n_beats)
            parts.append(np.frombuffer(data).reshape(count, n_beats))
        return np.hstack(parts)
