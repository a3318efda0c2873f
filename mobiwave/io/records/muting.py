"""Keep a library's own warnings and log from the user, who hears only what concerns the record."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from mobiwave.errors import warn


@contextmanager
def retelling(logger_name: str, notes: Mapping[str, str]) -> Iterator[None]:
    """Mute a library. If a warning of its has one of the keys in it, give that note instead."""
    logger = logging.getLogger(logger_name)
    was_disabled = logger.disabled
    logger.disabled = True
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    finally:
        logger.disabled = was_disabled
    said = " ".join(str(each.message) for each in caught)
    for note in dict.fromkeys(note for words, note in notes.items() if words in said):
        warn(note)
