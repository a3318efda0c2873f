"""Rebuilds the weights of the ECG network. docs/model.md describes the method."""
