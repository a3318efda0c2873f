# Ongoing EEG, followed cycle by cycle, for fit-fmm.
# `mobiwave config -c eeg-rhythms` shows every setting.

channels: eeg

# A wave is one oscillation, and a second holds few enough of them: it takes about 12 waves.
window: 1
target_r2: 0.95
method: hybrid

# A rhythm's cycles come at other times in other places, so each channel has its own poles.
per_channel: true
