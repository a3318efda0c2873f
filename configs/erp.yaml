# Evoked responses, for fit-fmm. Name the annotation with --events.
# `mobiwave config -c erp` shows every setting.

channels: eeg

# The mean of the epochs, each less its own mean up to the event. --no-average fits every epoch.
epoch: [-0.2, 0.8]
average: true

# The channels share their poles: a wave has one latency, and an amplitude at each electrode.
components: 5
per_channel: false
method: hybrid
