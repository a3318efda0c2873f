"""Decompose ECG and EEG records into Möbius waves."""

__version__ = "0.1.0"
