"""What a run tells whoever started it."""

from dataclasses import dataclass, field


@dataclass
class Progress:
    """Counts the records. The command line's subclass also shows them."""

    total: int = 0
    done: int = 0
    skipped: int = 0
    failures: list[tuple[str, str]] = field(default_factory=list)

    def begin(self, total: int, skipped: int = 0) -> None:
        self.total, self.skipped = total, skipped

    def advance(self, share: float) -> None:
        """This share of the current record is done."""

    def finish(self, name: str, error: str | None, warnings: list[str]) -> None:
        if error is None:
            self.done += 1
        else:
            self.failures.append((name, error))
