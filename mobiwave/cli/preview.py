"""A short, readable view of a table, for a terminal."""

import csv
import io
import itertools
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mobiwave.io.tables import cells

ROWS = 20
KEPT_BYTES = 2**16
_LEAST_NEEDED = (
    "file_unit",
    "n_samples",
    "duration_s",
    "start_s",
    "trough_s",
    "r2_wave",
    "peak_s",
    "M",
)
"""On a narrow terminal these columns go first, and then the last ones."""


class Preview(io.BytesIO):
    """Takes a CSV table, keeps its beginning, and counts the rest."""

    def __init__(self, whole: bool) -> None:
        super().__init__()
        self._whole, self._lines = whole, 0

    def write(self, data: Any, /) -> int:
        self._lines += data.count(b"\n")
        if self._whole or self.tell() < KEPT_BYTES:
            super().write(data)
        return len(data)

    def show(self, name: str) -> None:
        reader = csv.reader(io.StringIO(self.getvalue().decode(), newline=""))
        header, *rows = itertools.islice(reader, None if self._whole else ROWS + 1)
        columns = {
            title: [_readable(title, row[i]) for row in rows] for i, title in enumerate(header)
        }
        console, caption = Console(highlight=False), [name]
        for title in ("record", "unit"):
            if len(set(columns.get(title, ()))) == 1 and (value := columns.pop(title)[0]):
                caption.append(value)
        columns = {
            title: values for title, values in columns.items() if any(values) or title == "gaps"
        }
        shown = _fitting(
            columns,
            console.width,
            _LEAST_NEEDED[: 1 if name == "channels" else 6 if name == "fiducials" else None],
        )
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        for title in shown:
            table.add_column(title, justify="left" if title in ("record", "flags") else "right")
        for row in zip(*(columns[title] for title in shown), strict=True):
            table.add_row(*map(Text, row))
        console.print(Text(", ".join(caption), "bold"), table)
        if len(rows) < self._lines - 1 or len(shown) < len(columns):
            extent = (
                f"{len(rows)} of {self._lines - 1:,} rows, {len(shown)} of {len(header)} columns"
            )
            console.print(Text(f"{extent}. For all: -o FILE, --format csv, or a pipe.", "dim"))


def _readable(title: str, cell: str) -> str:
    if title in ("record", "channel", "unit", "file_unit", "gaps"):
        text = cells.printable(cells.unguard(cell))
        return text if len(text) <= 40 else "…" + text[-39:]
    if "." not in cell and "e-" not in cell:
        return cell
    try:
        value = float(cell)
    except ValueError:
        return cells.printable(cell)
    if title.endswith(("_ms", "_bpm")):
        return f"{value:.0f}"
    return f"{value:.3f}" if title.endswith("_s") or 0.001 <= abs(value) < 1000 else f"{value:.4g}"


def _fitting(columns: dict[str, list[str]], width: int, spare: tuple[str, ...]) -> list[str]:
    widths = {title: max(map(len, [title, *values])) + 2 for title, values in columns.items()}
    for title in [*spare, *reversed(columns)]:
        if sum(widths.values()) - 2 > width and len(widths) > 1:
            widths.pop(title, None)
    return list(widths)
