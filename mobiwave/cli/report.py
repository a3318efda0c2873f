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
    quiet: options.Quiet = False,
) -> None:
    with reporting(quiet):
        path = output or folder / "report.html"
        if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
            raise SettingsError(f"{path}: give -o a file's name that ends in .html")
        if output and not path.parent.is_dir():
            raise SettingsError(f"{path}: there is no folder {path.parent}")

        from mobiwave.report import page

        html = page.render(folder)
        with replacing(path) as file:
            file.write(html.encode(errors="backslashreplace"))
        print(path, flush=True)
