"""Decompose ECG and EEG records into Möbius waves.

The names here are the public API. They are imported when first used, so the command starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mobiwave import hooks, moved
from mobiwave.version import __version__ as __version__

if TYPE_CHECKING:
    from mobiwave.batch.in_memory import run
    from mobiwave.core.fit.afd import fit_afd
    from mobiwave.core.fit.fmm import fit_fmm
    from mobiwave.core.fit.restrictions import Restriction
    from mobiwave.core.models import AfdFit, FmmFit
    from mobiwave.errors import InputError, MobiwaveError, MobiwaveWarning, SettingsError
    from mobiwave.io.records import Record
    from mobiwave.pipeline.api import ecg_waves, read
    from mobiwave.pipeline.denoise import denoise
    from mobiwave.pipeline.results import EcgResult

__all__ = [
    "AfdFit",
    "EcgResult",
    "FmmFit",
    "InputError",
    "MobiwaveError",
    "MobiwaveWarning",
    "Record",
    "Restriction",
    "SettingsError",
    "denoise",
    "ecg_waves",
    "fit_afd",
    "fit_fmm",
    "read",
    "run",
]

_HOMES = {
    "batch.in_memory": ("run",),
    "core.fit.afd": ("fit_afd",),
    "core.fit.fmm": ("fit_fmm",),
    "core.models": ("AfdFit", "FmmFit"),
    "core.fit.restrictions": ("Restriction",),
    "errors": ("InputError", "MobiwaveError", "MobiwaveWarning", "SettingsError"),
    "io.records": ("Record",),
    "pipeline.api": ("ecg_waves", "read"),
    "pipeline.denoise": ("denoise",),
    "pipeline.results": ("EcgResult",),
}

hooks.FUNCTIONS["fit.plot"] = "mobiwave.plots.fit:plot_model"
hooks.FUNCTIONS["fit.to_frame"] = "mobiwave.pipeline.tables.fits:model_frame"
moved.install()


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"mobiwave.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'mobiwave' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
