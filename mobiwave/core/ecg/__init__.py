"""Beats, their five labelled waves, and their boundaries."""
