"""Pictures. `content` says what they show, and only drawing them imports Matplotlib."""

import importlib.util
from types import ModuleType

from mobiwave.errors import SettingsError


def require_matplotlib(user: str) -> None:
    """Refuse `user`, a flag or a function, if Matplotlib is not installed."""
    if importlib.util.find_spec("matplotlib") is None:
        raise SettingsError(f"{user} needs Matplotlib: install mobiwave with the extra [plot]")


def drawing() -> ModuleType:
    require_matplotlib("a plot")
    from mobiwave.io.pictures import plots

    return plots
