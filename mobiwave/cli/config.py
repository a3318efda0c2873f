"""`config`."""

from typing import Any

from mobiwave.cli import options, streams
from mobiwave.cli.messages import reporting
from mobiwave.io import writing
from mobiwave.settings import configure
from mobiwave.settings.declared import declarations


def command(config: options.Config = None, **flags: Any) -> None:
    with reporting():
        text = configure.as_yaml(configure.load(config, flags))
        with writing.naming("stdout"):
            stdout = streams.escaping_controls(streams.stdout())
            stdout.write(text.encode())
            stdout.flush()


options.with_settings(command, declarations())
