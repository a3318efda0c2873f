# A coarse summary of EEG in long windows, for fit-afd and fit-fmm, with the sizes of the paper's
# Experiment 1. It is good for slow waves and large transients, such as blinks, and for timing the
# fitters. A wave is one oscillation, so 15 of them cannot follow 10 s of a rhythm: for rhythms use
# `eeg-rhythms`, and for evoked responses `erp`.
# `mobiwave config -c eeg` shows every setting.

channels: eeg
window: 10
components: 15

# The channels share their poles. Set this to fit each on its own, for a higher R².
per_channel: false
