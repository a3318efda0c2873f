"""What the user says about a file that does not describe itself."""

from typing import NamedTuple


class Hints(NamedTuple):
    """The settings that a reader needs. Each has the meaning of its flag."""

    fs: float | None = None
    leads: tuple[str, ...] | None = None
    rows: bool | None = None
    """True: each row is a record. False: none is. None: a table that looks so draws a message."""
    id_columns: tuple[str, ...] = ()
    variable: str | None = None


NO_HINTS = Hints()
