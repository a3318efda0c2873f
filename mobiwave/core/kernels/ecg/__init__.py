"""The compiled loops of the ECG analysis."""
