"""Rebuilds the weights of the ECG network. docs/method/ecg.md describes the method."""
