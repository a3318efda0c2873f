"""What only a terminal gets: a progress bar, and a short, readable view of a table."""

import csv
import io
import itertools
from typing import Any, NamedTuple

from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mobiwave.io.tables import cells
from mobiwave.io.tables.schema import Schema

SHOWN_ROWS = 20
KEPT_BYTES = 2**16
MAX_TEXT_WIDTH = 40
COLUMN_GAP = 2
_LEFT_ALIGNED = "record", "flags"
_SUMMARY_PARAMETERS = "alpha_", "omega_", "A_", "beta_", "center_ms_", "width_ms_"

# On a narrow terminal the least needed columns go first, then the last ones, and the flags last.
_EXTENT = "n_samples", "duration_s", "start_s"
_COUNTS = "n_paced_beats", "n_good_beats", "n_noisy_beats", "n_ectopic_beats"
_LEAST_NEEDED = {"channels": ("file_unit",), "fiducials": (), "trend": (*_COUNTS, "rr_ms")}
_LEAST_NEEDED_ELSEWHERE = *_EXTENT, "trough_s", "r2_wave", "peak_s", "M"


class TableView(NamedTuple):
    """The part of a table that fits the terminal, as text."""

    caption: str
    columns: dict[str, list[str]]
    footnote: str | None


class Preview(io.BytesIO):
    """Takes a CSV table, keeps its beginning or the `whole` of it, and counts its rows."""

    def __init__(self, table: str, schema: Schema, whole: bool) -> None:
        super().__init__()
        self._table = table
        self._schema = schema
        self._whole = whole
        self._n_lines = 0

    def write(self, data: Any, /) -> int:
        self._n_lines += data.count(b"\n")
        if self._whole or self.tell() < KEPT_BYTES:
            super().write(data)
        return len(data)

    def view(self, width: int) -> TableView:
        """Return what fits into `width` characters."""
        reader = csv.reader(io.StringIO(self.getvalue().decode(), newline=""))
        header = next(reader)
        rows = list(itertools.islice(reader, None if self._whole else SHOWN_ROWS))
        columns = {
            title: _readable(title, self._schema[title], [row[i] for row in rows])
            for i, title in enumerate(header)
        }
        if self._table == "summary":  # its measurements and flags come before its parameters
            titles = sorted(columns, key=lambda title: title.startswith(_SUMMARY_PARAMETERS))
            columns = {title: columns[title] for title in titles}
        caption = [self._table]
        for title in ("record", "unit"):
            if len(set(columns.get(title, ()))) == 1:
                caption.append(columns.pop(title)[0])
        # An empty `gaps` is news: the record has none.
        filled = {title: texts for title, texts in columns.items() if any(texts) or title == "gaps"}
        shown = _narrowed(filled, width, _LEAST_NEEDED.get(self._table, _LEAST_NEEDED_ELSEWHERE))

        footnote = None
        n_rows = self._n_lines - 1
        if len(rows) < n_rows or len(shown) < len(filled):
            footnote = (
                f"{len(rows)} of {n_rows:,} rows, {len(shown)} of {len(header)} columns. "
                "For all: -o FILE, --format csv, or a pipe."
            )
        return TableView(", ".join(part for part in caption if part), shown, footnote)


def _readable(title: str, kind: type, column: list[str]) -> list[str]:
    """Format a column's cells. Its numbers share one format, so that their digits line up."""
    if kind is str:
        return [_shortened(cells.printable(cells.unguard(cell))) for cell in column]
    if kind is int:
        return column
    largest = max((abs(float(cell)) for cell in column if cell), default=0)
    if title.endswith(("_ms", "_bpm", "_deg")):
        form = "z.0f"
    elif title.endswith("_s") or 0.01 <= largest < 1000:
        form = "z.3f"
    else:
        form = ".4g"
    return [format(float(cell), form) if cell else "" for cell in column]


def _shortened(text: str) -> str:
    """Cut off the start of a long text, since the end of a path says more."""
    return text if len(text) <= MAX_TEXT_WIDTH else "…" + text[1 - MAX_TEXT_WIDTH :]


def _narrowed(
    columns: dict[str, list[str]], width: int, least_needed: tuple[str, ...]
) -> dict[str, list[str]]:
    widths = {title: max(len(text) for text in [title, *texts]) for title, texts in columns.items()}
    last_first = [title for title in reversed(columns) if title != "flags"]
    for title in [*least_needed, *last_first[:-1], "flags"]:
        needed = sum(widths.values()) + COLUMN_GAP * (len(widths) - 1)
        if needed <= width or len(widths) == 1:
            break
        widths.pop(title, None)
    return {title: columns[title] for title in widths}


class Screen:
    """The progress bar on stderr, and the laid-out table on stdout."""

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

    def move_bar(self, n_records: float, total: int, text: str) -> None:
        self._bar.update(self._bar_task, completed=n_records, total=total, description=text)

    def print_above_bar(self, text: str) -> None:
        self._bar.console.print(Text(text), soft_wrap=True)

    def stop_bar(self) -> None:
        self._bar.stop()

    def preview(self, table: str, schema: Schema, whole: bool) -> Preview:
        return Preview(table, schema, whole)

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
