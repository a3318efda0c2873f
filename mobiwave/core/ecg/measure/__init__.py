"""The clinical measurements of an ECG, and the quality of its leads.

`measurements` takes the steps for one block: `average_beat` averages its dominant beats, `quality`
judges the leads, and `limits` and `amplitudes` measure the average beat.
"""
