"""One run at a time in an output folder."""

import contextlib
import errno
from collections.abc import Iterator
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLease, Timeout

from mobiwave.batch import state
from mobiwave.errors import FolderInUseError, SettingsError

LEASE_S = 15.0
"""Where there are no locks, a run renews a lease. One that is not renewed this long is void."""
_NO_LOCKS = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP}


@contextlib.contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Make the folder if need be, lock it, and clear away what a killed run left."""
    hidden = folder / state.FOLDER
    try:
        hidden.mkdir(parents=True, exist_ok=True)
        lock = _acquire(hidden)
    except Timeout:
        raise FolderInUseError(f"{folder}: another run is using this folder") from None
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):  # no fault of the settings
            raise OSError(error.errno, error.strerror, str(folder)) from None
        raise SettingsError(f"{folder}: {error.strerror}") from None
    try:
        for leftover in hidden.glob(".*.partial*"):
            leftover.unlink()
        yield
    finally:
        lock.release()


def _acquire(hidden: Path) -> BaseFileLock:
    """The system's lock if it has any, since that goes with its holder, however that dies."""
    lock: BaseFileLock = FileLock(hidden / "lock", fallback_to_soft=False)
    try:
        lock.acquire(timeout=0)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        lock = SoftFileLease(hidden / "lease", lease_duration=LEASE_S)
        lock.acquire(timeout=1.2 * LEASE_S)
    return lock
