"""Gather what a picture shows. Nothing here imports Matplotlib until it is asked to draw."""

from mobiwave.pipeline.pictures.ecg import EcgSketch
from mobiwave.pipeline.pictures.fits import of_model, of_segment
from mobiwave.plots import figure, save

__all__ = ["EcgSketch", "figure", "of_model", "of_segment", "save"]
