"""Read records of every format, in the right units and with their gaps."""

from mobiwave.io.records.info import ChannelInfo, describe
from mobiwave.io.records.record import Record
from mobiwave.io.records.source import Source, open_source

__all__ = ["ChannelInfo", "Record", "Source", "describe", "open_source"]
