"""How a result shows itself: a title over a small table, in a terminal and in a notebook."""

from collections.abc import Iterable, Mapping
from html import escape

MAX_ROWS = 20
Columns = Mapping[str, Iterable[object]]


class ShownAsTable:
    """Gives a class its `repr` and its view in Jupyter."""

    def _title_and_columns(self) -> tuple[str, Columns]:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, columns = self._title_and_columns()
        rows = _rows(columns)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join([title, *("  ".join(map(str.rjust, row, widths)) for row in rows)])

    def _repr_html_(self) -> str:
        title, columns = self._title_and_columns()
        lines = []
        for index, row in enumerate(_rows(columns)):
            tag = "td" if index else "th"
            lines.append(f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in row)}</tr>")
        return f"<pre>{escape(title)}</pre><table>{''.join(lines)}</table>"


def _rows(columns: Columns) -> list[list[str]]:
    """Return the header and the first rows, as text."""
    rows = [[_text(value) for value in row] for row in zip(*columns.values(), strict=True)]
    if len(rows) > MAX_ROWS:
        rows[MAX_ROWS:] = [["..."] * len(columns)]
    return [list(columns), *rows] if rows else []


def _text(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:.4g}" if isinstance(value, float | complex) else str(value)
