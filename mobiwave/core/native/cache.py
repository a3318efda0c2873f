"""Where compiled code is kept: one checksummed file, which any process may read or replace."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from llvmlite import binding as llvm

ROOM_BYTES = 2_000_000
"""A folder is used only if it takes this much, which is several times the code's size."""
LEASE_S = 5.0
"""A process that compiles keeps renewing its lease. One not renewed for this long is void."""


def processor() -> tuple[str, str, str]:
    """Return the triple, name and features of this processor, or of the one in NUMBA_CPU_NAME."""
    name = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES")
    if features is None and not name:
        with contextlib.suppress(RuntimeError):  # LLVM cannot ask on every platform
            features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), name or llvm.get_host_cpu_name(), features or ""


def folders(package: Path) -> Iterator[Path]:
    """Yield the folders that may hold the cache, in the order in which they are tried."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield package / "__pycache__"
    with contextlib.suppress(RuntimeError):  # there is no home folder
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mobiwave"
    if private := _private_temporary_folder():
        yield private


def _private_temporary_folder() -> Path | None:
    """Return a folder in $TMPDIR if only this user can write to it, since cached code is run."""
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
    """Return a file's code from the first folder that has it intact or has room to build it."""
    code = None
    for folder in places:
        path = folder / name
        if stored := _read(path):
            return stored
        if not _has_room(folder):
            continue
        with _one_at_a_time(path.with_suffix(".lease")):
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
    """Return the code without its checksum, or None if it is damaged."""
    code = sealed[hashlib.sha256().digest_size :]
    return code if seal(code) == sealed else None


def _read(path: Path) -> bytes | None:
    try:
        return unseal(path.read_bytes())
    except OSError:
        return None


def _write(path: Path, code: bytes) -> bool:
    """Replace the file atomically, and return whether that worked."""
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
def _one_at_a_time(path: Path) -> Iterator[None]:
    """Let one process compile while the others wait.

    A lease is a plain file, so it works on cluster file systems that have no locks. It only saves
    work: a process that cannot get it compiles all the same.
    """
    from filelock import SoftFileLease  # slow to import, and needed once per installation

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            stack.enter_context(SoftFileLease(path, lease_duration=LEASE_S))
        yield
