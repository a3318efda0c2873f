# PTB-XL and other 10-second, 12-lead resting ECGs, at 100 or 500 Hz.
# `mobiwave config -c ptbxl` shows every setting.

channels: ecg

# Every beat gets its own parameters. With `median`, a record gets one quiet beat.
beats: all

# The small limb leads count as much as the large chest leads.
weights: variance

# A record takes milliseconds, so a minute means that something hangs.
timeout: 60
