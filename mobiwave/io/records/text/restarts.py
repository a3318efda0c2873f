"""A file whose recording was stopped and started again, so that its preamble comes again."""

import re
from dataclasses import replace
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

from mobiwave.errors import InputError
from mobiwave.io.limits import MAX_SEGMENTS
from mobiwave.io.records.stored import StoredRecord, check_count

_OPENING_KEY = re.compile(r"\w{1,40}=(?=\t)")


class FilePart(NamedTuple):
    """A preamble with the table below it."""

    first_line: int
    content: str


def split_at_restarts(content: str) -> list[FilePart]:
    """Cut a text wherever the `key=` that opens it stands again below a row of numbers."""
    key = _OPENING_KEY.match(content)
    if not key:
        return [FilePart(1, content)]
    restarts = [match.start() + 1 for match in re.finditer(f"\n{key[0]}", content)]
    check_count(len(restarts), MAX_SEGMENTS, "parts")
    parts = []
    line = 1
    for start, stop in pairwise([0, *restarts, len(content)]):
        parts.append(FilePart(line, content[start:stop]))
        line += content.count("\n", start, stop)
    return parts


def join_parts(parts: list[StoredRecord]) -> StoredRecord:
    """Return one record, in which each part lies at its stated time and the pauses are gaps."""
    whole = parts[0]
    runs = list(whole.runs)
    frames = whole.frames
    for number, part in enumerate(parts[1:], 2):
        onset = _onset(part, whole)
        if onset is None or onset < frames:
            raise InputError(
                f"the recording restarts, and part {number} has other channels, another rate "
                "or no later time than those before it; export one part at a time"
            )
        runs += [run._replace(onset=onset + run.onset) for run in part.runs]
        frames = onset + part.frames
    return replace(whole, runs=runs, frames=frames)


def _onset(part: StoredRecord, first: StoredRecord) -> int | None:
    """The sample at which a part starts, if it can continue the first."""
    is_alike = part.channels == first.channels and part.frame_rate == first.frame_rate
    if not is_alike or part.times is not None or first.times is not None or not first.frame_rate:
        return None
    if not isinstance(part.start_time, datetime) or not isinstance(first.start_time, datetime):
        return None
    return round((part.start_time - first.start_time).total_seconds() * first.frame_rate)
