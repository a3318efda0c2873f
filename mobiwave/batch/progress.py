"""What a run tells whoever started it."""

from dataclasses import dataclass, field


@dataclass
class Progress:
    """Counts the records. The command line's subclass also shows them."""

    total: int = 0
    done: int = 0
    skipped: int = 0
    failures: list[tuple[str, str]] = field(default_factory=list)
    """Each failed record's name and error."""

    def begin(self, total: int, skipped: int = 0) -> None:
        self.total = total
        self.skipped = skipped
        self.done = 0
        self.failures = []

    def advance(self, share: float, record_s: float | None) -> None:
        """This share of a long record is done. `record_s` is its whole length, if known."""

    def finish(self, name: str, error: str | None, warnings: list[str]) -> None:
        """A record is done, or has failed with `error`."""
        if error is None:
            self.done += 1
        else:
            self.failures.append((name, error))

    def warn(self, text: str) -> None:
        """A warning about the run, and not about one record."""
