"""The page about one ECG: its measurements in print, and then its pictures."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from mobiwave.plots import beat, gallery, style, tracing, trends
from mobiwave.plots.content import EcgPicture
from mobiwave.plots.sheet import LEFT_MM, RIGHT_MM, Section, Sheet, page_of

_LONGEST_TITLE = 80
_TITLE_MM, _MEASUREMENTS_MM, _FLAGS_MM = 7, 12, 6


class Printed(NamedTuple):
    """Columns of the summary that are printed together."""

    heading: str
    columns: tuple[str, ...]
    unit: str
    width_mm: float
    decimals: int = 0


_PRINTED = (
    Printed("Rate", ("heart_rate_bpm",), " bpm", 24),
    Printed("PR", ("pr_ms",), " ms", 22),
    Printed("QRS", ("qrs_ms",), " ms", 22),
    Printed("QT", ("qt_ms",), " ms", 22),
    Printed("QTc Fridericia / Bazett", ("qtc_ms", "qtc_bazett_ms"), " ms", 40),
    Printed("Axes P / QRS / T", ("p_axis_deg", "qrs_axis_deg", "t_axis_deg"), "°", 38),
    Printed("Global PR / QRS / QT", ("pr_global_ms", "qrs_global_ms", "qt_global_ms"), " ms", 45),
    Printed("Beats, good / all", ("n_good_beats", "n_beats"), "", 38),
    Printed("R²", ("r2",), "", 14, decimals=3),
)


def draw(picture: EcgPicture) -> style.PictureFigure:
    sections = []
    if picture.title:
        sections.append(Section(_TITLE_MM, lambda sheet: _draw_title(sheet, picture.title)))
    if picture.summary:
        height = _MEASUREMENTS_MM + _FLAGS_MM * bool(picture.summary.get("flags"))
        sections.append(Section(height, lambda sheet: _draw_summary(sheet, picture.summary)))
    if picture.trends:
        sections.append(trends.section(picture.trends))
    if picture.gallery:
        time_scale = picture.tracing.time_scale if picture.tracing else 1
        sections.append(gallery.section(picture.gallery, time_scale))
    if picture.tracing:
        sections.append(tracing.section(picture.tracing))
    if picture.beat:
        sections.append(beat.section(picture.beat))
    return page_of(sections)


def _draw_title(sheet: Sheet, title: str) -> None:
    if len(title) > _LONGEST_TITLE:
        title = "…" + title[-_LONGEST_TITLE:]
    sheet.text(LEFT_MM, 4, title, size=12, weight="bold")
    notice = "For research, not for diagnosis"
    sheet.text(RIGHT_MM, 4, notice, ha="right", size=8, color=style.DARK_GREY)


def _draw_summary(sheet: Sheet, summary: Mapping[str, Any]) -> None:
    left: float = LEFT_MM
    for printed in _PRINTED:
        values = [summary.get(column) for column in printed.columns]
        form = f"z,.{printed.decimals}f"
        text = " / ".join("–" if value is None else format(value, form) for value in values)
        is_known = any(value is not None for value in values)
        sheet.text(left, 3.5, printed.heading, size=8, color=style.DARK_GREY)
        sheet.text(left, 8.5, text + printed.unit if is_known else "–", size=11)
        left += printed.width_mm
    if summary.get("flags"):
        flags = summary["flags"].replace(";", ", ")
        sheet.text(LEFT_MM, 14.5, f"Flags: {flags}", size=10, weight="bold", color=style.RED)
