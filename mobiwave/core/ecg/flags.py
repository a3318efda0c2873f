"""Flag the beats that are noisy, ectopic or paced, or whose T end is unsure."""

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.beat_types import BeatTypes
from mobiwave.core.ecg.beats import OFFSET, T_MARKS, Flag
from mobiwave.core.ecg.block import Block
from mobiwave.core.ecg.morphology import Morphologies
from mobiwave.core.ecg.rhythm import Rhythm

NOISY_CORRELATION = 0.75
"""A beat that correlates less with its own morphology is noisy."""
SURE_BEAT = 0.8
"""A beat to which the network gives a lower probability is noisy."""
ECTOPIC_PROBABILITY = 0.3
"""A beat is atrial or ventricular, whichever is likelier, if the two have this probability
together. Cross-validation balances missed and false beats there."""
ARTEFACT_PROBABILITY = 0.5
"""A beat that is likelier than this to be an artefact is noisy."""
SURELY_NORMAL = 0.9
"""An NN interval lies between beats that have this probability of being normal. One ectopic beat
that slips through can double RMSSD, whereas leaving out a normal one costs little."""
PACED_LOG_ODDS = 0.7
"""The log odds that a paced beat needs. Such beats are rarer in life than in the training set."""
SPIKE_BEFORE_S, SPIKE_AFTER_S = 0.35, 0.02
"""A spike up to this long before or after a beat's time may have paced the atria or ventricles."""
SAME_DELAY_S, PACED_BEATS = 0.012, 3
"""`PACED_BEATS` spikes have to come at the same delay before their QRS, to within this time."""
SURE_T_END_S = 0.026
"""A morphology's T ends are unsure if the network's median uncertainty is greater than this."""
T_END_MISMATCH_S = 0.05
"""A T end is also unsure if the network and the template disagree by this much."""


def beat_flags(
    block: Block, morphologies: Morphologies, types: BeatTypes, limits: Floats, spikes: Floats
) -> Ints:
    """Return the flags that need no window and no fit. `spikes` are times of pacing spikes."""
    rhythm = block.rhythm
    noisy = (morphologies.correlation < NOISY_CORRELATION) | (rhythm.probability < SURE_BEAT)
    noisy |= types.artefact > ARTEFACT_PROBABILITY
    noisy |= not (block.lead_quality > 0).any()
    paced = morphologies.decide(rhythm.paced - PACED_LOG_ODDS)
    paced &= paced.sum() >= min(PACED_BEATS, len(paced))
    if len(spikes):
        paced |= _follow_spikes(block.time_of(morphologies.anchors), spikes)
    ectopic = (types.atrial + types.ventricular > ECTOPIC_PROBABILITY) & ~paced
    ventricular = ectopic & (types.ventricular > types.atrial)
    unsure = _unsure_t_ends(rhythm, morphologies, limits[:, T_MARKS, OFFSET])
    return np.asarray(
        Flag.NOISY.where(noisy)
        | Flag.ECTOPIC.where(ectopic | _paced_otherwise(paced, morphologies.members[0]))
        | Flag.PACED.where(paced)
        | Flag.VENTRICULAR.where(ventricular)
        | Flag.ATRIAL.where(ectopic & ~ventricular)
        | Flag.UNSURE_T_END.where(unsure)
    )


def _paced_otherwise(paced: Bools, dominant: Ints) -> Bools:
    """Return the beats of other shapes that are paced among unpaced ones, or the reverse."""
    differs = paced != (2 * np.count_nonzero(paced[dominant]) > len(dominant))
    differs[dominant] = False
    return np.asarray(differs)


def _follow_spikes(times: Floats, spikes: Floats) -> Bools:
    """Return the beats that follow a spike at a recurring delay, unlike that of an artefact."""
    paced = np.zeros(len(times), bool)
    lead_time = times[:, None] - spikes
    near = (lead_time < SPIKE_BEFORE_S) & (lead_time > -SPIKE_AFTER_S)
    delays = lead_time[near]
    repeated = (np.abs(delays[:, None] - delays) < SAME_DELAY_S).sum(axis=1) >= PACED_BEATS
    paced[np.nonzero(near)[0][repeated]] = True
    return paced


def _unsure_t_ends(rhythm: Rhythm, morphologies: Morphologies, t_ends: Floats) -> Bools:
    vague = np.empty(len(t_ends), bool)
    for beats in morphologies.members:
        vague[beats] = filters.median(rhythm.t_end_uncertainty_s[beats]) > SURE_T_END_S
    agreed = np.abs(t_ends - rhythm.spans[:, T_MARKS, 1]) < T_END_MISMATCH_S
    return np.asarray((t_ends < rhythm.data_stop) & (vague | ~agreed))
