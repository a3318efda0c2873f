"""Where compiled code is kept: one checksummed file, which any process may read or replace."""

import contextlib
import hashlib
import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

ROOM_BYTES = 2_000_000
"""A folder is used only if it takes this much, which is several times the code's size."""
RENEW_S, ABANDONED_S = 0.2, 5.0
"""A process that compiles renews its claim this often. One left alone this long has no owner."""


def folders(package: Path) -> Iterator[Path]:
    """The folders that may hold the cache, in the order in which they are tried."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield package / "__pycache__"
    with contextlib.suppress(RuntimeError):  # there is no home folder
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mobiwave"
    if private := _private_temporary_folder():
        yield private


def _private_temporary_folder() -> Path | None:
    """Cached code gets run, so a folder in a public place has to be this user's alone."""
    if not hasattr(os, "getuid"):
        return None
    try:
        folder = Path(tempfile.gettempdir()) / f"mobiwave-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    is_private = status.st_uid == os.getuid() and not status.st_mode & 0o077
    return folder if is_private else None


def fetch(name: str, places: Iterable[Path], build: Callable[[], bytes]) -> bytes:
    """The file of this name, from the first folder that has it whole or has room to build it in."""
    code = None
    for folder in places:
        path = folder / name
        if stored := _read(path):
            return stored
        if not _has_room(folder):
            continue
        with _claim(path.with_suffix(".claim")):
            if stored := _read(path):  # another process has built it meanwhile
                return stored
            code = code or build()
            if _write(path, code):
                return code
    return code or build()


def seal(code: bytes) -> bytes:
    """Put a checksum in front."""
    return hashlib.sha256(code).digest() + code


def unseal(sealed: bytes) -> bytes | None:
    """The code, or None if it is damaged."""
    code = sealed[hashlib.sha256().digest_size :]
    return code if seal(code) == sealed else None


def _read(path: Path) -> bytes | None:
    try:
        return unseal(path.read_bytes())
    except OSError:
        return None


def _write(path: Path, code: bytes) -> bool:
    """Replace the file in one step. Returns whether that worked."""
    draft = path.with_suffix(f".{os.urandom(8).hex()}")
    try:
        draft.write_bytes(seal(code))
        draft.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()
        return False
    return True


def _has_room(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(bytes(ROOM_BYTES))
    except OSError:
        return False
    return True


@contextlib.contextmanager
def _claim(path: Path) -> Iterator[None]:
    """Let one process compile while the others wait.

    This is a plain file, since some cluster file systems have no locks. Should two processes
    both believe that they hold it, they only do the same work twice.
    """
    _acquire(path)
    released = threading.Event()
    renewer = threading.Thread(target=_renew, args=(path, released), daemon=True)
    renewer.start()
    try:
        yield
    finally:
        released.set()
        renewer.join()
        with contextlib.suppress(OSError):
            path.unlink()


def _acquire(path: Path) -> None:
    while True:
        try:
            path.touch(exist_ok=False)
        except FileExistsError:
            if _wait_for_release(path):
                continue
        except OSError:
            pass  # a claim only saves work
        return


def _wait_for_release(path: Path) -> bool:
    """Wait while a claim is being renewed. Returns False if it was abandoned instead.

    Only the change of its time stamp counts, so the clocks of other machines do not matter.
    """
    last_stamp = None
    deadline = time.monotonic() + ABANDONED_S
    while time.monotonic() < deadline:
        time.sleep(RENEW_S)
        try:
            stamp = path.lstat().st_mtime_ns
        except OSError:
            return True
        if stamp != last_stamp:
            last_stamp = stamp
            deadline = time.monotonic() + ABANDONED_S
    return False


def _renew(path: Path, released: threading.Event) -> None:
    while not released.is_set():
        with contextlib.suppress(OSError):
            path.touch()
        released.wait(RENEW_S)
