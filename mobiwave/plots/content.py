"""The names that the report takes from the plots."""

from mobiwave.plots import Picture
from mobiwave.plots.paper import Tracing, paper_seconds

__all__ = ["Picture", "Tracing", "paper_seconds"]
