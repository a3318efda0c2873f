"""The ordinary measurements of an ECG, and the quality of its leads.

`measurements` takes the steps for one stretch: `usual_beat` averages its beats, `quality` judges
the leads, and `limits`, `deflections` and `axes` measure that one beat. `variability` works on the
RR intervals.
"""
