"""`config`."""

import sys
from typing import Any

from mobiwave.cli import options
from mobiwave.cli.messages import reporting
from mobiwave.settings import configure


def command(config: options.Config = None, **flags: Any) -> None:
    """Print the settings in force as commented YAML, ready to edit."""
    with reporting():
        sys.stdout.buffer.write(configure.as_yaml(configure.load(config, flags)).encode())
        sys.stdout.buffer.flush()


options.with_settings(command, configure.declared())
