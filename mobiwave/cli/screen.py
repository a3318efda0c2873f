"""What only a terminal gets: a progress bar on stderr, and a laid-out table on stdout."""

from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mobiwave.cli.preview import Preview

_LEFT_ALIGNED = "record", "flags"


class Screen:
    def __init__(self) -> None:
        self._bar = progress.Progress(
            progress.BarColumn(bar_width=24),
            progress.TextColumn("{task.description}"),
            progress.TimeRemainingColumn(),
            progress.TextColumn("left"),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            refresh_per_second=4,
        )
        self._bar_task = self._bar.add_task("")

    def start_bar(self, n_records: int) -> None:
        self._bar.update(self._bar_task, total=n_records, description=f"0 of {n_records} records")
        self._bar.start()

    def move_bar(self, n_records: float, text: str) -> None:
        self._bar.update(self._bar_task, completed=n_records, description=text)

    def print_above_bar(self, text: str) -> None:
        self._bar.console.print(Text(text), soft_wrap=True)

    def stop_bar(self) -> None:
        self._bar.stop()

    def show(self, preview: Preview) -> None:
        console = Console(highlight=False)
        view = preview.view(console.width)
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        for title in view.columns:
            table.add_column(title, justify="left" if title in _LEFT_ALIGNED else "right")
        for row in zip(*view.columns.values(), strict=True):
            table.add_row(*(Text(cell) for cell in row))
        console.print(Text(view.caption, "bold"), table)
        if view.footnote:
            console.print(Text(view.footnote, "dim"))
