"""The version. Raise it with any change of results, so that `--resume` mixes no old rows in."""

__version__ = "0.3.0"
