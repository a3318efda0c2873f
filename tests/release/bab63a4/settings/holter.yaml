# mobiwave settings. Flags override them, and null leaves one unset.

# --- Input ---

# Channels by name, by index from 0, by kind (ecg, eeg), or as a pair such as Fp1-F7.
# Unset: ECG for ecg-waves; ECG and EEG for denoise; otherwise EEG if there is any, else
# ECG.
channels: ["ecg"]

# Begin this far into the record: seconds, or 10:00, 1:30:00, 90min, 24h.
start: null

# End before this time.
stop: null

# The sampling rate, where the file lacks it or is wrong.
fs: null

# The unit of the file's values, such as uV, where it is missing or wrong.
unit: null

# Take the beats from the record's annotation file with this extension.
qrs: null

# Subtract the mean of all the record's EEG channels, or of the channels named, as in
# M1,M2. (fit-fmm, fit-afd)
reference: null

# Keep this band in Hz, with no shift in time. Either end may be left out. (fit-fmm,
# fit-afd)
band: null

# --- Segments ---

# Fit every beat, or one median beat per record. (ecg-waves)
beats: "all"

# The heart runs X times as fast as a human's: about 8 for a mouse. Results are in true
# time.
time_scale: 1.0

# The span of a row of the trend table. (ecg-waves)
trend_window: 300.0

# What one fit covers. auto: windows if a window is set; otherwise a CSV signal whole,
# an ECG by beats, other records in 10 s windows. (fit-fmm, fit-afd)
segment: "auto"

# The length of a window. (fit-fmm, fit-afd)
window: null

# Fit a segment around each annotation, trigger code or BIDS event of this name, or of
# these, with commas. (fit-fmm, fit-afd)
events: null

# The span around each event, in seconds from it. Unset: --epoch=-0.2:0.8. (fit-fmm,
# fit-afd)
epoch: null

# Fit the mean of the events' segments. (fit-fmm, fit-afd)
average: false

# How many periods a segment holds. They are averaged. (fit-fmm, fit-afd)
periods: 1

# The length of one period, such as 24h, if it is not the segment's. (fit-fmm, fit-afd)
period: null

# Where phase 0 lies on a CSV signal's own time axis: a time, or a date and time. The
# tables' times are then on that axis. (fit-fmm, fit-afd)
origin: null

# --- Model ---

# The number of waves or terms, or auto for as many as stand out from the noise.
# (fit-fmm, fit-afd)
components: 5

# Take the fewest components that reach this R², in place of a fixed K. (fit-fmm,
# fit-afd)
target_r2: null

# fit-fmm: hybrid (default) or backfit. fit-afd: core (default), cyclic or hybrid.
# (fit-fmm, fit-afd)
method: null

# How channels count when they share poles: equal, variance, noise, or a number each.
# Unset: variance for ecg-waves, otherwise equal.
weights: "noise"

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

# Add standard errors and intervals at this level, such as 0.95. (ecg-waves, fit-fmm)
confidence: null

# Let the intervals allow for autocorrelated residuals, misfit and the penalty's
# shrinkage. Unset: on. Off gives the plain formula for white noise. (ecg-waves,
# fit-fmm)
autocorrelated: null

# --- Output ---

# ecg-waves: waves (default), fiducials, beats, summary, leads or trend. fit-fmm: waves
# (default) or segments. fit-afd: coefficients (default) or segments.
table: "beats"

# The tables that --out-dir writes, such as beats,summary. Unset: all.
tables: null

# csv, csv.gz, json, jsonl or parquet. Unset: by the output's extension, else csv.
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
