# mobiwave settings. Flags override them, and null leaves one unset.

# --- Input ---

# Channels by name, by index from 0, or by kind (ecg, eeg). Unset: ECG for ecg-waves;
# otherwise EEG if there is any, else ECG.
channels: null

# Begin this many seconds into the record.
start: null

# End before this time, in seconds.
stop: null

# The sampling rate, where the file lacks it or is wrong.
fs: null

# The unit of the file's values, such as uV, where it is missing or wrong.
unit: null

# Take the beats from the record's annotation file with this extension.
qrs: null

# --- Segments ---

# Fit every beat, or one median beat per record. (ecg-waves)
beats: "all"

# What one fit covers. auto: windows if a window is set; otherwise a CSV signal whole,
# an ECG by beats, other records in 10 s windows. (fit-fmm, fit-afd)
segment: "auto"

# The length of a window in seconds. (fit-fmm, fit-afd)
window: null

# How many periods a segment holds. They are averaged. (fit-fmm, fit-afd)
periods: 1

# The length of one period in seconds, if it is not the segment's. (fit-fmm, fit-afd)
period: null

# --- Model ---

# The number of waves or terms. (fit-fmm, fit-afd)
components: 5

# Take the fewest components that reach this R², in place of a fixed K. (fit-fmm,
# fit-afd)
target_r2: null

# fit-fmm: hybrid (default) or backfit. fit-afd: core (default), cyclic or hybrid.
# (fit-fmm, fit-afd)
method: null

# How channels count when they share poles: equal, variance, noise, or a number each.
# Unset: variance for ecg-waves, otherwise equal.
weights: null

# Give each channel its own poles.
per_channel: false

# Keeps the hybrid method's waves from cancelling each other. 0 turns it off.
penalty: 0.01

# Project on the poles of this table instead of searching. (fit-fmm, fit-afd)
poles: null

# The search grid of core, cyclic and backfit. 0 angles means one per sample. (fit-fmm,
# fit-afd)
grid: null

# The most passes of cyclic and backfit. (fit-fmm, fit-afd)
sweeps: 20

# Let backfit refine each wave off the grid. (fit-fmm)
post_optimize: true

# Let core and cyclic take a pole twice. The result may then not convert. (fit-afd)
repeat_poles: false

# Limits on one wave, such as alpha=6:1,beta=2:4,omega=0.01:0.1,block=1. Give it once
# per restricted wave. (fit-fmm)
restrictions: []

# Add standard errors and intervals at this level, such as 0.95. (fit-fmm)
confidence: null

# Let the intervals allow for AR(1) residuals, as real ECG needs. (fit-fmm)
autocorrelated: false

# --- Output ---

# ecg-waves: waves (default), fiducials, beats or summary. fit-fmm: waves (default) or
# segments. fit-afd: coefficients (default) or segments.
table: null

# csv, json, jsonl or parquet. Unset: by the output's extension, else csv.
format: null

# Write a WFDB annotation file per record into this folder. (ecg-waves)
annotations: null

# Draw a picture per record: a .png, .svg or .pdf name, or a folder.
plot: null

# --- Running ---

# The number of local workers. Unset: the usable cores.
jobs: null

# Give up on a record when it, or one piece of a long one, takes this many seconds.
timeout: 600.0

# Take every Nth input, starting with the Ith, counted from 1.
shard: null

# Run on the Dask cluster at this address.
scheduler: null
