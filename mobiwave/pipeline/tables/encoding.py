"""Encode a table's rows, with a kernel to join the lines."""

import numpy as np

from mobiwave.core.kernels.lines import BYTES_AT_ONCE, join_lines, joined_size
from mobiwave.io.tables import frames
from mobiwave.io.tables.frames import Rows
from mobiwave.io.tables.lines import Fragments
from mobiwave.io.tables.schema import Format


def encode(rows: Rows, form: Format) -> bytes:
    """What `frames.encode` gives, many times as fast."""
    return frames.encode(rows, form, join=_joined)


def _joined(lines: Fragments) -> bytes:
    size = joined_size(lines.starts, lines.stops, lines.cells, lines.between)
    text = np.frombuffer(bytearray(lines.text + bytes(BYTES_AT_ONCE)), np.uint8)
    out = np.empty(size + BYTES_AT_ONCE, np.uint8)
    join_lines(text, lines.starts, lines.stops, lines.cells, lines.between, out)
    return out[:size].tobytes()
