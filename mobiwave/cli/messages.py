"""What a command reports: progress, warnings and errors on stderr, and its exit code."""

import contextlib
import functools
import logging
import math
import sys
import textwrap
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING

from mobiwave.batch.progress import Progress, cause_of
from mobiwave.errors import FolderInUseError, MobiwaveWarning, SettingsError
from mobiwave.io.tables.cells import printable

if TYPE_CHECKING:
    from mobiwave.cli.terminal import Screen

LINE_EVERY_S = 30
"""Off a terminal, progress is a plain line this often."""
HOUR_S = 3600
PRINTED_ONCE = "R² is below", "no checksum in the header fits"
"""Warnings that begin with these words are about a run's settings or a whole database."""
MAX_REPEATS = 10
"""Any other warning is printed for this many records, if warnings.csv lists the rest."""
QUOTED_WIDTH = 30


class Exit(IntEnum):
    """The exit codes."""

    OK = 0
    FAILED = 1
    USAGE = 2
    FOLDER_IN_USE = 75
    INTERRUPTED = 130
    PIPE_CLOSED = 141
    TERMINATED = 143


class Messages(Progress):
    """Prints the progress, warnings and errors of a command."""

    def __init__(self, quiet: bool, verbose: bool) -> None:
        super().__init__()
        self._quiet = quiet
        self._verbose = verbose
        self._began = time.monotonic()
        self._last_line = self._began
        self._has_bar = False
        self._warned: set[str] = set()
        self._warning_counts: Counter[str] = Counter()
        self._limits_repeats = False
        self._warnings_file: Path | None = None

    @functools.cached_property
    def screen(self) -> "Screen":
        from mobiwave.cli.terminal import Screen

        return Screen()

    def say(self, text: str) -> None:
        with contextlib.suppress(OSError):  # nobody is listening
            if self._has_bar:
                self.screen.print_above_bar(printable(text))
            elif sys.stderr:
                print(printable(text), file=sys.stderr, flush=True)

    def note(self, text: str) -> None:
        if not self._quiet:
            self.say(text)

    def warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self.say(f"warning: {text}")

    def begin(self, total: int, skipped: int = 0) -> None:
        super().begin(total, skipped)
        self._began = time.monotonic()
        on_terminal = sys.stderr is not None and sys.stderr.isatty()
        if on_terminal and not self._quiet and total > skipped:
            self.screen.start_bar(total - skipped)
            self._has_bar = True

    def advance(self, share: float, record_s: float | None) -> None:
        if record_s is None:
            self._show_progress(share, f"{share:.0%} of the current record")
        else:
            hours = record_s / HOUR_S
            self._show_progress(share, f"{share * hours:.3g} of {hours:.3g} h of signal")

    def finish(self, name: str, error: str | None, warnings: list[str]) -> None:
        super().finish(name, error, warnings)
        for text in warnings:
            self._warning_counts[text] += 1
            if self._warning_counts[text] <= self._max_repeats(text):
                self.say(f"warning: {name}: {text}")
        if error is not None:
            self.say(f"error: {name}: {error}")
        elif self._verbose:
            self.say(f"done: {name}")
        self._show_progress()

    def limit_repeats(self, warnings_file: Path | None) -> None:
        """Keep a warning that many records share from flooding stderr, unless `-v` is given."""
        self._limits_repeats = not self._verbose
        self._warnings_file = warnings_file

    def _max_repeats(self, text: str) -> float:
        if not self._limits_repeats:
            return math.inf
        if text.startswith(PRINTED_ONCE):
            return 1
        return MAX_REPEATS if self._warnings_file else math.inf

    def _print_suppressed_counts(self) -> None:
        """Print how many records' warnings were suppressed."""
        for text, times in self._warning_counts.items():
            n_more = times - self._max_repeats(text)
            if n_more > 0:
                records = "1 more record" if n_more == 1 else f"{n_more:,} more records"
                start = textwrap.shorten(text, QUOTED_WIDTH, placeholder=" ...")
                see = self._warnings_file or "-v"
                self.say(f'warning: "{start}" holds for {records}; see {see}')

    def _show_progress(self, share: float = 0.0, within_record: str | None = None) -> None:
        """Show progress. `share` of the current record is done, which `within_record` words."""
        now = time.monotonic()
        n_finished = self.done + len(self.failures)
        n_to_do = self.total - self.skipped
        if n_to_do == 0:  # the command does not count records
            return
        rate = (n_finished + share) / max(now - self._began, 1e-9)
        text = f"{n_finished} of {n_to_do} records, {within_record or f'{rate:.3g} records/s'}"
        if within_record and n_to_do == 1:
            text = within_record
        if self._has_bar:
            self.screen.move_bar(n_finished + share, n_to_do, text)
        elif now > self._last_line + LINE_EVERY_S and n_finished < n_to_do:
            self._last_line = now
            left_s = (n_to_do - n_finished - share) / rate
            self.note(f"{text}, {left_s:.0f} s left")

    def hide_bar(self) -> None:
        if self._has_bar:
            self._has_bar = False
            self.screen.stop_bar()

    def summarise(self) -> None:
        self.hide_bar()
        self._print_suppressed_counts()
        records = "1 record" if self.total == 1 else f"{self.total} records"
        counts = {"done": self.done, "unchanged": self.skipped, "failed": len(self.failures)}
        counts["kept from earlier runs"] = self.kept or 0
        parts = ", ".join(f"{count} {word}" for word, count in counts.items() if count)
        self.note(f"{records}: {parts or 'none'}, in {time.monotonic() - self._began:.1f} s")


@contextlib.contextmanager
def reporting(quiet: bool = False, verbose: bool = False) -> Iterator[Messages]:
    """Run a command: its warnings and errors become lines, and its failures the exit code."""
    messages = Messages(quiet, verbose)
    try:
        with _capturing(messages, verbose):
            yield messages
    except BrokenPipeError:
        raise SystemExit(Exit.PIPE_CLOSED.value) from None
    except Exception as error:
        messages.say(f"error: {cause_of(error)}")
        raise SystemExit(_exit_code(error).value) from None
    finally:
        messages.hide_bar()
    if messages.failures:
        raise SystemExit(Exit.FAILED.value)


def _exit_code(error: Exception) -> Exit:
    if isinstance(error, SettingsError):
        return Exit.USAGE
    if isinstance(error, FolderInUseError):
        return Exit.FOLDER_IN_USE
    return Exit.FAILED


@contextlib.contextmanager
def _capturing(messages: Messages, verbose: bool) -> Iterator[None]:
    """Pass the package's warnings and log lines on to `messages`."""
    logger = logging.getLogger("mobiwave")
    logger.setLevel(logging.DEBUG if verbose else logging.INFO)
    earlier_handlers = logger.handlers
    logger.handlers = [_LogHandler(messages)]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", MobiwaveWarning)
            warnings.showwarning = lambda message, *_, **__: messages.warn(str(message))
            yield
    finally:
        logger.handlers = earlier_handlers


class _LogHandler(logging.Handler):
    def __init__(self, messages: Messages) -> None:
        super().__init__()
        self._messages = messages

    def emit(self, record: logging.LogRecord) -> None:
        self._messages.note(record.getMessage())
