# EEG in windows, for fit-afd and fit-fmm, as in the paper's Experiment 1.
# `mobiwave config -c eeg` shows every setting.

channels: eeg
window: 10
components: 15

# The channels share their poles. Set this to fit each on its own, for a higher R².
per_channel: false
