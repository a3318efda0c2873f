"""Write the marks of waves as a WFDB annotation file."""

from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

_NOTE, _SKIP, _CHANNEL, _AUX = 22, 59, 62, 63
_CODES = np.array([[39, 24, 40], [39, 1, 40], [39, 27, 40]])  # ( p ), ( N ) and ( t )


class MarkWriter:
    """Writes the MIT format piece by piece, which `wfdb.wrann` cannot."""

    def __init__(self, file: IO[bytes], fs: float) -> None:
        self._file, self._last = file, 0
        note = f"## time resolution: {fs:.12g}".encode()
        words = np.array([_NOTE << 10, _AUX << 10 | len(note)], "<u2")
        file.write(words.tobytes() + note + b"\0" * (len(note) % 2))

    def write(self, marks: NDArray[np.floating[Any]]) -> None:
        """`marks` is (beats, leads, 3, 3) in samples: onset, peak and offset of P, QRS and T."""
        known = ~np.isnan(marks)
        samples = np.rint(np.nan_to_num(marks)).astype(np.int64)
        # Waves that overlap by a sample or two would garble the brackets.
        by_lead = samples.transpose(1, 0, 2, 3)
        in_turn = np.maximum.accumulate(by_lead.reshape(len(by_lead), -1), axis=1)
        samples = np.maximum(
            in_turn.reshape(by_lead.shape).transpose(1, 0, 2, 3)[known], self._last
        )
        if not len(samples):
            return
        order = np.argsort(samples, kind="stable")
        _, lead, wave, point = (index[order] for index in np.nonzero(known))
        steps = np.diff(samples[order], prepend=self._last)
        far = steps > 1023
        words = np.column_stack(
            [
                np.full(len(steps), _SKIP << 10),
                steps >> 16,
                steps & 0xFFFF,
                _CODES[wave, point] << 10 | np.where(far, 0, steps),
                _CHANNEL << 10 | np.minimum(lead, 255),
            ]
        )
        used = far[:, None] | (np.arange(5) >= 3)
        self._file.write(words[used].astype("<u2").tobytes())
        self._last = int(samples.max())

    def close(self) -> None:
        self._file.write(b"\0\0")
