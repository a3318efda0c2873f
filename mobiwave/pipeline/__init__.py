"""One record: source, segments, fits and tables. `trip.py` has the order of the steps."""
