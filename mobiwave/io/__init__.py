"""Adapters between files and arrays or tables."""
