"""Write the marks of waves as a WFDB annotation file."""

from typing import IO

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float64]
Integers = NDArray[np.int64]

_NOTE, _SKIP, _CHANNEL, _AUX = 22, 59, 62, 63
_ONSET, _OFFSET = 39, 40
_P, _NORMAL, _VENTRICULAR, _T = 24, 1, 5, 27
_LONGEST_STEP = 1023
"""A longer time between two annotations needs a SKIP word."""
_LAST_CHANNEL = 255


class MarkWriter:
    """Writes the MIT format chunk by chunk, which `wfdb.wrann` cannot."""

    def __init__(self, file: IO[bytes], fs: float) -> None:
        self._file = file
        self._last_sample = 0
        note = f"## time resolution: {fs:.12g}".encode()
        words = np.array([_NOTE << 10, _AUX << 10 | len(note)], "<u2")
        file.write(words.tobytes() + note + b"\0" * (len(note) % 2))

    def write(
        self,
        marks: Samples,
        ventricular: NDArray[np.bool_] | None = None,
        blocked: Samples | None = None,
    ) -> None:
        """Write `( p ) ( N ) ( t )` for each beat and lead. Marks are in samples, or NaN.

        Args:
            marks: (beats, leads, 3, 3): onset, peak and offset of P, QRS and T.
            ventricular: The beats to write as `V`.
            blocked: (waves, leads, 3): the same for P waves that were not conducted.
        """
        n_beats, n_leads = marks.shape[:2]
        peak_codes = np.tile([_P, _NORMAL, _T], (n_beats, 1))
        if ventricular is not None:
            peak_codes[ventricular, 1] = _VENTRICULAR
        waves = marks.transpose(0, 2, 1, 3).reshape(-1, n_leads, 3)
        peak_codes = peak_codes.ravel()
        if blocked is not None:
            waves = np.concatenate([waves, blocked])
            peak_codes = np.append(peak_codes, np.full(len(blocked), _P))

        in_turn = np.argsort(np.fmin.reduce(waves[..., 1], axis=1), kind="stable")
        by_lead = waves[in_turn].transpose(1, 0, 2).reshape(n_leads, -1)
        codes = np.tile([_ONSET, 0, _OFFSET], (len(waves), 1))
        codes[:, 1] = peak_codes[in_turn]
        # Waves that overlap by a sample would garble the brackets.
        samples = np.rint(np.fmax.accumulate(by_lead, axis=1))
        turn, lead = np.nonzero(~np.isnan(by_lead.T))
        self._append(samples[lead, turn].astype(np.int64), codes.ravel()[turn], lead)

    def _append(self, samples: Integers, codes: Integers, leads: Integers) -> None:
        if not len(samples):
            return
        samples = np.maximum(samples, self._last_sample)
        order = np.argsort(samples, kind="stable")
        steps = np.diff(samples[order], prepend=self._last_sample)
        far = steps > _LONGEST_STEP
        words = np.column_stack(
            [
                np.full(len(steps), _SKIP << 10),
                steps >> 16,
                steps & 0xFFFF,
                codes[order] << 10 | np.where(far, 0, steps),
                _CHANNEL << 10 | np.minimum(leads[order], _LAST_CHANNEL),
            ]
        )
        used = np.ones(words.shape, bool)
        used[~far, :3] = False
        self._file.write(words[used].astype("<u2").tobytes())
        self._last_sample = int(samples.max())

    def close(self) -> None:
        self._file.write(b"\0\0")
