"""The errors and the warning that mobiwave raises on purpose."""

import warnings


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
