"""One record: source, segments, fits and tables. `steps.py` has the order of the steps."""
