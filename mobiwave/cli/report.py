"""`report`."""

from pathlib import Path
from typing import Annotated

import typer

from mobiwave.cli import options
from mobiwave.cli.messages import reporting
from mobiwave.errors import SettingsError
from mobiwave.io.writing import replacing


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", show_default=False, help="The --out-dir of a run.")
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", metavar="FILE", help="The page to write. Default: DIR/report.html."
        ),
    ] = None,
    labels: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table with a row for each record, for --by."),
    ] = None,
    by: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMN",
            help="Compare the groups in this column of --labels. A cell may name several: MI;STTC.",
        ),
    ] = None,
    column: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The column of --labels that names the record. "
            "Default: record, or else the one that fits most records.",
        ),
    ] = None,
    quiet: options.Quiet = False,
) -> None:
    with reporting(quiet):
        path = output or folder / "report.html"
        if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
            raise SettingsError(f"{path}: give -o a file's name that ends in .html")
        if output and not path.parent.is_dir():
            raise SettingsError(f"{path}: there is no folder {path.parent}")
        if (by is not None or column is not None) and labels is None:
            raise SettingsError("--by and --column need --labels, the table that has the column")
        if labels and not by:
            raise SettingsError("--labels needs --by, the column whose groups are compared")

        from mobiwave.report import page

        html = page.render(folder, page.LabelSource(labels, by, column) if labels and by else None)
        with replacing(path) as file:
            file.write(html.encode(errors="backslashreplace"))
        print(path, flush=True)
