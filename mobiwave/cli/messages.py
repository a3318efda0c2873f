"""What goes to stderr: progress, warnings, errors and the closing line."""

import contextlib
import logging
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any, NoReturn

from mobiwave.batch.answers import cause_of
from mobiwave.batch.progress import Progress
from mobiwave.cli.exits import Exit
from mobiwave.errors import FolderInUseError, MobiwaveWarning, SettingsError
from mobiwave.io.tables.cells import printable

LINE_EVERY_S = 30
"""Off a terminal, progress is a plain line this often."""


class Messages(Progress):
    def __init__(self, quiet: bool, verbose: bool) -> None:
        super().__init__()
        self._quiet, self._verbose = quiet, verbose
        self._began = self._last_line = time.monotonic()
        self._bar: Any = None
        self._said: set[str] = set()

    def say(self, text: str) -> None:
        with contextlib.suppress(OSError):  # nobody is listening
            if self._bar:
                self._bar.console.print(
                    printable(text), markup=False, emoji=False, highlight=False, soft_wrap=True
                )
            elif sys.stderr:
                print(printable(text), file=sys.stderr, flush=True)

    def note(self, text: str) -> None:
        if not self._quiet:
            self.say(text)

    def warn(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self.say(f"warning: {text}")

    def begin(self, total: int, skipped: int = 0) -> None:
        super().begin(total, skipped)
        self._began = time.monotonic()
        if not self._quiet and total > skipped and sys.stderr and sys.stderr.isatty():
            self._bar = _progress_bar(total - skipped)

    def advance(self, share: float) -> None:
        done, now = self.done + len(self.failures) + share, time.monotonic()
        rate, total = done / max(now - self._began, 1e-9), self.total - self.skipped
        if self._bar:
            self._bar.update(0, completed=done, rate=f"{rate:.3g} records/s")
        elif now > self._last_line + LINE_EVERY_S:
            self._last_line = now
            self.note(
                f"{done:.6g} of {total} records, {rate:.3g}/s, {(total - done) / rate:.0f} s left"
            )

    def finish(self, name: str, error: str | None, warnings: list[str]) -> None:
        super().finish(name, error, warnings)
        for text in warnings:
            self.say(f"warning: {name}: {text}")
        if error is not None:
            self.say(f"error: {name}: {error}")
        elif self._verbose:
            self.say(f"done: {name}")
        self.advance(0)

    def hide_bar(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None

    def summarise(self) -> None:
        self.hide_bar()
        counts = {"done": self.done, "unchanged": self.skipped, "failed": len(self.failures)}
        records = f"{self.total} record{'s' * (self.total != 1)}"
        parts = ", ".join(f"{count} {word}" for word, count in counts.items() if count) or "none"
        self.note(f"{records}: {parts}, in {time.monotonic() - self._began:.1f} s")


def _progress_bar(total: int) -> Any:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TextColumn("{task.fields[rate]}"),
        progress.TimeRemainingColumn(),
        progress.TextColumn("left"),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    )
    bar.add_task("", total=total, rate="")
    bar.start()
    return bar


class _Notices(logging.Handler):
    def __init__(self, messages: Messages) -> None:
        super().__init__()
        self._messages = messages

    def emit(self, record: logging.LogRecord) -> None:
        self._messages.note(record.getMessage())


@contextlib.contextmanager
def reporting(quiet: bool = False, verbose: bool = False) -> Iterator[Messages]:
    """Run a command: its warnings and errors become lines, and its failures the exit code."""
    messages, logger = Messages(quiet, verbose), logging.getLogger("mobiwave")
    logger.addHandler(notices := _Notices(messages))
    logger.setLevel(logging.DEBUG if verbose else logging.INFO)

    def stop(error: Exception, code: Exit) -> NoReturn:
        messages.say(f"error: {cause_of(error)}")
        raise SystemExit(code.value)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", MobiwaveWarning)
            warnings.showwarning = lambda message, *_, **__: messages.warn(str(message))
            yield messages
    except BrokenPipeError:
        raise SystemExit(Exit.PIPE_CLOSED.value) from None
    except SettingsError as error:
        stop(error, Exit.USAGE)
    except FolderInUseError as error:
        stop(error, Exit.FOLDER_IN_USE)
    except Exception as error:
        stop(error, Exit.FAILED)
    finally:
        messages.hide_bar()
        logger.removeHandler(notices)
    if messages.failures:
        raise SystemExit(Exit.FAILED.value)
