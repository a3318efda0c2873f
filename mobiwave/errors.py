"""The errors and the warning that mobiwave raises on purpose."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager


class MobiwaveError(ValueError):
    """The base class of mobiwave's errors. The message is one line and names the cause.

    Examples
    --------
    >>> import mobiwave
    >>> try:
    ...     mobiwave.read("absent.edf")
    ... except mobiwave.MobiwaveError as error:
    ...     print(type(error).__name__)
    InputError
    """


class InputError(MobiwaveError):
    """A file, table or array cannot be read or processed.

    Examples
    --------
    >>> import mobiwave
    >>> mobiwave.read("absent.edf")
    Traceback (most recent call last):
    mobiwave.errors.InputError: absent.edf: no such file...
    """


class SettingsError(MobiwaveError):
    """A flag, argument or YAML setting is wrong, so nothing was done.

    Examples
    --------
    >>> import mobiwave
    >>> mobiwave.ecg_waves("sample_records/synthetic_ecg", start=5, stop=2)
    Traceback (most recent call last):
    mobiwave.errors.SettingsError: --stop must lie after --start
    """


class FolderInUseError(MobiwaveError):
    """Another run holds the output folder."""


class MobiwaveWarning(UserWarning):
    """The result stands, but the user should know how it came about.

    Examples
    --------
    Make it an error, where no result should pass unexamined:

    >>> import warnings
    >>> import mobiwave
    >>> two_leads = mobiwave.read("sample_records/synthetic_ecg").signals[:2]
    >>> with warnings.catch_warnings(action="error", category=mobiwave.MobiwaveWarning):
    ...     mobiwave.ecg_waves(two_leads, fs=500, unit="mV")
    Traceback (most recent call last):
    mobiwave.errors.MobiwaveWarning: the 2 leads have no names...
    """


def warn(message: str) -> None:
    """Issue a `MobiwaveWarning`. The commands print it on stderr after the record's name."""
    warnings.warn(message, MobiwaveWarning, stacklevel=3)


@contextmanager
def translating_warnings(logger_name: str, messages: Mapping[str, str]) -> Iterator[None]:
    """Silence a library's log and warnings, and reissue in our words those that matter.

    `messages` maps a phrase in one of the library's warnings to the warning that the user gets.
    """
    logger = logging.getLogger(logger_name)
    was_disabled = logger.disabled
    logger.disabled = True
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
    finally:
        logger.disabled = was_disabled
    issued = " ".join(str(each.message) for each in caught)
    for message in dict.fromkeys(ours for phrase, ours in messages.items() if phrase in issued):
        warn(message)
