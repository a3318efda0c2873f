"""`ecg-waves`, `fit-fmm` and `fit-afd`, which differ only in their settings."""

import sys
from collections.abc import Callable
from typing import Any

from mobiwave.cli import options
from mobiwave.cli.messages import reporting
from mobiwave.errors import SettingsError
from mobiwave.settings import configure
from mobiwave.settings.declared import Command

_HELP: dict[Command, str] = {
    "ecg-waves": "Find beats, fit and label their P, Q, R, S and T waves, and measure them.",
    "fit-fmm": "Fit K Möbius waves to each beat, window or whole signal.",
    "fit-afd": "Fit K terms of an adaptive Fourier decomposition to each segment.",
}


def command(name: Command) -> Callable[..., None]:
    def run(
        inputs: options.Inputs = None,
        list_file: options.ListFile = None,
        column: options.Column = None,
        config: options.Config = None,
        output: options.Output = None,
        out_dir: options.OutDir = None,
        resume: options.Resume = False,
        quiet: options.Quiet = False,
        verbose: options.Verbose = False,
        **flags: Any,
    ) -> None:
        from mobiwave.batch.plan import Plan
        from mobiwave.cli import running
        from mobiwave.io.inputs import find_inputs

        with reporting(quiet, verbose) as messages:
            settings = configure.for_command(configure.load(config, flags), name)
            if output and out_dir:
                raise SettingsError("give -o or --out-dir, not both")
            if resume and not out_dir:
                raise SettingsError("--resume needs --out-dir")
            plan = Plan(find_inputs(inputs or [], list_file, column, sys.stdin.buffer), settings)
            if out_dir:
                running.into_folder(name, settings, plan, out_dir, resume, messages)
            else:
                running.into_table(name, settings, plan, output, list_file, messages)
            messages.summarise()

    run.__doc__ = _HELP[name]
    return options.with_settings(
        run, (s.name for s in configure.declared().values() if name in s.commands)
    )
