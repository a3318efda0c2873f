"""The errors and the warning that mobiwave raises on purpose."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager


class MobiwaveError(ValueError):
    """A fault that the user can mend. The message is one line and names the cause."""


class InputError(MobiwaveError):
    """A file, table or array cannot be read or processed."""


class SettingsError(MobiwaveError):
    """A flag, argument or YAML setting is wrong, so nothing was done."""


class FolderInUseError(MobiwaveError):
    """Another run holds the output folder."""


class MobiwaveWarning(UserWarning):
    """The result stands, but the user should know how it came about."""


def warn(message: str) -> None:
    """Issue a `MobiwaveWarning`. The commands print it on stderr after the record's name."""
    warnings.warn(message, MobiwaveWarning, stacklevel=3)


@contextmanager
def translating_warnings(logger_name: str, notes: Mapping[str, str]) -> Iterator[None]:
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
