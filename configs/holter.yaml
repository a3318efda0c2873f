# Ambulatory ECGs: hours or days of a few leads.
# `mobiwave config -c holter` shows every setting.

channels: ecg

# A day has 100,000 beats, so start with one row for each. --out-dir writes every table.
table: beats

# A lead counts less while it is noisy.
weights: noise
