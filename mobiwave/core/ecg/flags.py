"""Cut a window for each beat, and flag the beats that need care."""

import numpy as np

from mobiwave.core.arrays import Bools, Floats, Ints
from mobiwave.core.ecg import filters
from mobiwave.core.ecg.beats import OFFSET, T_MARKS, Flag
from mobiwave.core.ecg.block import Block
from mobiwave.core.ecg.morphology import Morphologies
from mobiwave.core.ecg.rhythm import Rhythm

NOISY_CORRELATION = 0.75
"""A beat that correlates less with its own morphology is noisy."""
SURE_BEAT = 0.8
"""So is one to which the network gives a lower probability."""
SAME_ORIGIN = 0.8
"""A beat that correlates less with the usual morphology began somewhere else."""
OTHER_ORIGIN_LOG_ODDS = 2.0
"""That adds so much to its log odds of being ventricular, since the network sees only 6 s."""
SLOWEST_TACHYCARDIA_S = 0.6
"""The usual beats are ventricular only at shorter intervals. Slower ones are a bundle block."""
PACED_LOG_ODDS = 0.7
"""The log odds that a paced beat needs. They are rarer in life than they were in training."""
SPIKE_BEFORE_S, SPIKE_AFTER_S = 0.35, 0.02
"""A spike this long before the QRS mark, or after it, may have paced the atria or ventricles."""
SAME_DELAY_S, PACED_BEATS = 0.012, 3
"""So many spikes have to come at the same distance from their QRS, to within this."""
SURE_T_END_S = 0.026
"""A T end is unsure if the network's doubt of it is greater, in most beats of its morphology."""
T_END_MISMATCH_S = 0.05
"""It is also unsure if the network puts it this far from where the template does."""


def beat_flags(block: Block, morphologies: Morphologies, limits: Floats, spikes: Floats) -> Ints:
    """The flags that need neither a window nor a fit. `spikes` are the times of pacing spikes."""
    rhythm = block.rhythm
    noisy = (morphologies.correlation < NOISY_CORRELATION) | (rhythm.probability < SURE_BEAT)
    noisy |= not (block.lead_quality > 0).any()
    paced = morphologies.decide(rhythm.paced - PACED_LOG_ODDS)
    paced &= paced.sum() >= min(PACED_BEATS, len(paced))
    paced |= _follow_spikes(block.time_of(morphologies.anchors), spikes)
    not_dominant = np.ones(len(noisy), bool)
    not_dominant[morphologies.members[0]] = False
    other_origin = not_dominant & (morphologies.dominant_correlation < SAME_ORIGIN)
    ventricular = (
        morphologies.decide(rhythm.ventricular + OTHER_ORIGIN_LOG_ODDS * other_origin) & ~paced
    )
    ventricular &= not_dominant | (rhythm.rr_before < SLOWEST_TACHYCARDIA_S)
    ectopic = ventricular | other_origin | (not_dominant & rhythm.early)
    if rhythm.is_steady(morphologies.members[0]):
        # An early beat of the usual shape is atrial, unless it only follows an interposed one.
        ectopic |= rhythm.early & ~np.append(False, ectopic[:-1])
    unsure = _unsure_t_ends(rhythm, morphologies, limits[:, T_MARKS, OFFSET])
    return np.asarray(
        Flag.NOISY.where(noisy)
        | Flag.ECTOPIC.where(ectopic)
        | Flag.PACED.where(paced)
        | Flag.VENTRICULAR.where(ventricular)
        | Flag.UNSURE_T_END.where(unsure)
    )


def _follow_spikes(times: Floats, spikes: Floats) -> Bools:
    """A pacemaker fires at one distance from the QRS time after time, and a glitch does not."""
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
