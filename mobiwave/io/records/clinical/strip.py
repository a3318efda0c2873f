"""The leads of an ECG machine's strip as a record, whatever its format."""

import os
from collections.abc import Callable, Sequence
from datetime import datetime

import numpy as np

from mobiwave.errors import InputError
from mobiwave.io.file_types import without_gz
from mobiwave.io.leads import LIMB_LEADS, STANDARD_LEADS
from mobiwave.io.records.stored import Array, Channel, FrameRun, StoredRecord

_INDEPENDENT_LEADS = {"I", "II", *STANDARD_LEADS[6:]}


def strip_record(
    path: str,
    channels: Sequence[Channel],
    fs: float | None,
    n_samples: int,
    read_all: Callable[[slice], Array],
    recorded: datetime | None,
) -> StoredRecord:
    """Put the leads in order. Given the eight independent ones, derive the other limb leads.

    `read_all` returns a range of samples for all of `channels`.
    """
    by_label = {channel.label: channel for channel in channels}
    stored_labels = list(by_label)
    if set(by_label) >= _INDEPENDENT_LEADS and by_label["I"].unit == by_label["II"].unit:
        is_bad = by_label["I"].is_bad or by_label["II"].is_bad
        for label in LIMB_LEADS:
            by_label.setdefault(label, by_label["I"]._replace(label=label, is_bad=is_bad))
    labels = sorted(by_label, key=_standard_order)

    def read(chosen: Sequence[int], start: int, stop: int) -> Array:
        signals = read_all(slice(start, stop))
        if np.isinf(signals).any():
            raise InputError("its scale gives infinite values")
        rows = dict(zip(stored_labels, signals, strict=True))
        for label in {labels[i] for i in chosen}.difference(rows):
            of_i, of_ii = LIMB_LEADS[label]
            rows[label] = of_i * rows["I"] + of_ii * rows["II"]
        return np.array([rows[labels[i]] for i in chosen], float)

    return StoredRecord(
        format="clinical",
        channels=[by_label[label] for label in labels],
        frame_rate=fs,
        runs=[FrameRun(0, n_samples, read)],
        frames=n_samples,
        name=path,
        stem=os.path.splitext(without_gz(path))[0],  # noqa: PTH122
        start_time=recorded and recorded.replace(tzinfo=None),
    )


def _standard_order(label: str) -> int:
    return STANDARD_LEADS.index(label) if label in STANDARD_LEADS else len(STANDARD_LEADS)
