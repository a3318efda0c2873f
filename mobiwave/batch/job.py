"""A job whose rows are encoded for a file."""

from dataclasses import dataclass

from mobiwave import __version__
from mobiwave.io.tables.schema import Format
from mobiwave.pipeline.job import Job


@dataclass(frozen=True, kw_only=True)
class BatchJob(Job):
    form: Format = "csv"
    compress: bool = False
    version: str = __version__
