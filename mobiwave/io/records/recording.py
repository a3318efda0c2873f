"""Former names of what `stored` defines."""

from mobiwave.io.records.stored import Array, Channel, array_reader, check_count
from mobiwave.io.records.stored import StoredRecord as Recording
from mobiwave.io.records.stored import Stretch as Block

__all__ = ["Array", "Block", "Channel", "Recording", "array_reader", "check_count"]
