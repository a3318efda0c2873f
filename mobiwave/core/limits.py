"""Stated limits of a fit. Each is far above real use, and keeps time and memory bounded."""

MAX_COMPONENTS = 200
MAX_SEGMENT_SAMPLES = 1_000_000
MAX_GRID_POINTS = 4_000_000
MAX_BASIS_VALUES = 20_000_000
"""Most samples times components in one fit."""
MAX_JACOBIAN_VALUES = 200_000_000
"""Most parameters times samples times channels for confidence intervals."""
