"""The former home of `faults`."""

from mobiwave.batch.faults import cause_of, collecting

__all__ = ["cause_of", "collecting"]
