"""`info`."""

import sys
from typing import Any

from mobiwave.batch.plan import Plan
from mobiwave.batch.progress import collecting
from mobiwave.cli import options
from mobiwave.cli.messages import reporting
from mobiwave.cli.output import Destination
from mobiwave.errors import InputError
from mobiwave.io.hints import Hints
from mobiwave.io.inputs import find_inputs
from mobiwave.io.tables import schema
from mobiwave.settings import configure


def command(
    inputs: options.Inputs = None,
    list_file: options.ListFile = None,
    column: options.Column = None,
    output: options.Output = None,
    quiet: options.Quiet = False,
    **flags: Any,
) -> None:
    from mobiwave.pipeline import info

    with reporting(quiet) as messages:
        settings = configure.load(None, flags)
        plan = Plan(
            find_inputs(inputs or [], list_file, column, sys.stdin.buffer, settings.hints), settings
        )
        destination = Destination(output, settings.format, (task.source for task in plan))
        with destination.open("channels", schema.CHANNELS, messages, whole=len(plan) == 1) as sink:
            for task in plan:
                warnings: list[str] = []
                try:
                    with collecting(warnings):
                        rows = info.encoded_table(task, settings, destination.form)
                except InputError as error:
                    messages.finish(task.name, str(error), warnings)
                else:
                    sink.write(rows)
                    messages.finish(task.name, None, warnings)


options.with_settings(command, [*Hints._fields, "unit", "format"])
