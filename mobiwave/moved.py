"""Keep pickles opening after their classes have moved.

A pickle names each class by the module that defined it when the pickle was written. Importing
that module imports `mobiwave` first, which lets this finder answer for the old name.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_NEW_HOMES = {
    "mobiwave.core.restrictions": ["mobiwave.core.fit.restrictions"],
    "mobiwave.io.pictures": ["mobiwave.plots"],
    "mobiwave.io.pictures.content": [
        f"mobiwave.plots.{name}" for name in ("beat", "ecg", "morphologies", "paper", "trends")
    ],
    "mobiwave.jobs": ["mobiwave.pipeline"],
    "mobiwave.jobs.api": ["mobiwave.pipeline.results"],
}


class _MovedModules:
    """Both the finder and the loader of the old names."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in _NEW_HOMES:
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python."""

    def exec_module(self, module: ModuleType) -> None:
        for new_home in _NEW_HOMES[module.__name__]:
            members = vars(import_module(new_home)).items()
            vars(module).update({name: each for name, each in members if isinstance(each, type)})


def install() -> None:
    sys.meta_path.append(_MovedModules())
