"""The `leads` table: a row per lead, with its own deflections and its quality."""

from typing import IO

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.core.ecg.beats import UNTRUSTED, Beats
from mobiwave.core.ecg.measure.measurements import LeadFaults, Measurements
from mobiwave.io.tables import schema
from mobiwave.io.tables.frames import Coded, Rows
from mobiwave.pipeline.tables.ecg import FLAG_SEPARATOR, MS_DECIMALS, Provenance
from mobiwave.pipeline.tables.medians import Medians

FAULTY_SHARE = 0.1
"""A lead is flagged for a fault that it has in more than this share of the record's beats."""


def r2_of_good_beats(beats: Beats) -> Floats:
    """Return each lead's R², as (leads, good beats)."""
    r2 = np.where(np.isnan(beats.M), np.nan, beats.shares.sum(axis=-1, where=np.isfinite(beats.A)))
    return np.asarray(r2[beats.flags & UNTRUSTED == 0].T)


class FaultTally:
    """Counts the beats in which each lead has each fault."""

    def __init__(self, n_leads: int) -> None:
        self._n_beats = 0
        self._n_faulty = np.zeros((len(LeadFaults._fields), n_leads))

    def add(self, block: Measurements) -> None:
        """Count the next block."""
        self._n_beats += block.n_beats
        self._n_faulty += block.faults

    def by_flag(self) -> dict[str, list[bool]]:
        """Return, for each flag, the leads that have it."""
        faulty = self._n_faulty > FAULTY_SHARE * self._n_beats
        return dict(zip(LeadFaults._fields, faulty.tolist(), strict=True))


class LeadTable:
    """Aggregates the blocks of a record. Each is weighted by its number of beats."""

    def __init__(self, provenance: Provenance, spool: IO[bytes]) -> None:
        self._provenance = provenance
        self._n_leads = len(provenance.channels)
        self._deflections = Medians(spool)
        self._noise = Medians(spool)
        self._r2 = Medians(spool)
        self._faults = FaultTally(self._n_leads)

    def add_block(self, block: Measurements) -> None:
        """Add the measurements of the next block."""
        self._faults.add(block)
        self._noise.add(block.noise[:, None], block.n_beats)
        if block.dominant is not None:
            self._deflections.add(
                np.concatenate(block.dominant.deflections)[:, None], block.n_dominant_beats
            )

    def add_r2(self, r2: Floats) -> None:
        """Add the result of `r2_of_good_beats`."""
        self._r2.add(r2)

    def table(self) -> Rows:
        """Build the table."""
        provenance = self._provenance
        each_lead = np.arange(self._n_leads)
        no_angles = np.zeros((len(schema.DEFLECTIONS), self._n_leads), bool)
        deflections = self._deflections.result(no_angles.ravel()).reshape(no_angles.shape)
        measured = dict(zip(schema.DEFLECTIONS, deflections, strict=True))
        measured["q_ms"] = (1000 * measured["q_ms"]).round(MS_DECIMALS)
        columns = {
            "record": provenance.name,
            "channel": Coded(provenance.channels, each_lead),
            **measured,
            "noise": self._noise.result(no_angles[0]),
            "r2": self._r2.result(no_angles[0]),
            "unit": Coded(provenance.units, each_lead),
            "flags": Coded(self._flag_texts(), each_lead),
        }
        return Rows(schema.LEADS, (self._n_leads,), columns)

    def _flag_texts(self) -> list[str | None]:
        by_flag = self._faults.by_flag()
        texts = []
        for lead in range(self._n_leads):
            words = [flag for flag, faulty in by_flag.items() if faulty[lead]]
            texts.append(FLAG_SEPARATOR.join(words) or None)
        return texts
