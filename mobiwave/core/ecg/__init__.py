"""The ECG analysis: beats, the boundaries of their waves, and five labelled Möbius waves.

A record is read in chunks of 10 minutes (`chunks`). A chunk is cleaned (`preprocess`), passed
through a small network (`network`), and its beats are detected (`detect`, `rhythm`). The beats are
then taken in blocks of 30 s (`block`). `analysis` clusters a block's beats and averages them into
templates (`morphology`), removes the baseline (`baseline`), delineates the templates and the beats
(`fiducials`, `delineate`), flags the beats (`flags`), and fits the Möbius waves to the templates
(`labels`) and to each beat (`waves`). `measure` has the clinical measurements.

A mark is the onset, peak or offset of P, QRS or T in one lead. A sample index may be fractional.
"""
