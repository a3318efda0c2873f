"""Kernel that puts the lines of a table together from fragments of text."""

from mobiwave.core.kernels.jit import Bytes, IndexMatrix, Indices, inner, kernel, uint64

BYTES_AT_ONCE = 64
"""Copying so many bytes is one instruction. What is copied in excess is overwritten later."""


@inner
def _append(text: Bytes, start: int, stop: int, out: Bytes, size: int) -> int:
    for first in range(0, stop - start, BYTES_AT_ONCE):
        for j in range(BYTES_AT_ONCE):
            out[uint64(size + first + j)] = text[uint64(start + first + j)]
    return size + stop - start


@kernel
def joined_size(starts: Indices, stops: Indices, cells: IndexMatrix, between: Indices) -> int:
    """How many bytes `join_lines` writes."""
    size = 0
    for fragment in between:
        size += cells.shape[1] * (stops[fragment] - starts[fragment])
    for column in range(len(cells)):
        for row in range(cells.shape[1]):
            size += stops[uint64(cells[column, row])] - starts[uint64(cells[column, row])]
    return size


@kernel
def join_lines(
    text: Bytes, starts: Indices, stops: Indices, cells: IndexMatrix, between: Indices, out: Bytes
) -> None:
    """Write between[0], cells[0, row], between[1], ..., between[−1] for each row.

    Fragment i is text[starts[i]:stops[i]]. `text` and `out` have `BYTES_AT_ONCE` bytes to spare.
    """
    size = 0
    for row in range(cells.shape[1]):
        for column in range(len(between)):
            fragment = uint64(between[column])
            size = _append(text, starts[fragment], stops[fragment], out, size)
            if column < len(cells):
                fragment = uint64(cells[column, row])
                size = _append(text, starts[fragment], stops[fragment], out, size)
