"""Read what the AFD toolbox saves: poles and coefficients in a `.mat` file or two `.npy` files."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from mobiwave.errors import InputError, warn
from mobiwave.io.tables.parameters import Parameters

Arrays = dict[str, NDArray[Any]]


def is_mat(data: bytes) -> bool:
    return data.startswith(b"MATLAB")


def is_npy(data: bytes) -> bool:
    return data.startswith(b"\x93NUMPY")


def read_mat(data: bytes) -> Parameters:
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB 7.3 files are not read; save it again with -v7")
    try:
        content = loadmat(io.BytesIO(data))
    except Exception as error:  # a damaged file fails in many ways
        raise InputError(f"not a valid MATLAB file: {error}") from None
    return _table({name: value for name, value in content.items() if isinstance(value, np.ndarray)})


def read_npy(files: dict[str, bytes]) -> Parameters:
    if len(files) != 2:
        raise InputError("give two .npy files together: the poles and the coefficients")
    try:
        return _table(
            {name: np.load(io.BytesIO(data), allow_pickle=False) for name, data in files.items()}
        )
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"not a plain NumPy array (pickles are never loaded): {error}") from None


def _as_rows(array: NDArray[Any]) -> NDArray[Any]:
    return np.atleast_2d(array.squeeze())


def _find_pair(arrays: Arrays) -> tuple[str, str]:
    """The names of the poles and of the coefficients: the toolbox's own, or by what they hold."""
    usable = {
        name: _as_rows(array)
        for name, array in arrays.items()
        if array.dtype.kind in "fc" and array.size > 1 and _as_rows(array).ndim == 2
    }
    pairs = [
        (a, c)
        for a in usable
        for c in usable
        if a != c
        and usable[a].shape == usable[c].shape
        and "c" in usable[a].dtype.kind + usable[c].dtype.kind
    ]
    clues: tuple[Callable[[str, str], bool], ...] = (
        lambda a, c: (a, c) == ("an", "coef"),
        lambda a, c: arrays[c].ndim > arrays[a].ndim,
        lambda a, c: not usable[a][:, 0].any(),
        lambda a, c: bool(np.abs(usable[a]).max() < 1),
    )
    for clue in clues:
        pairs = [pair for pair in pairs if clue(*pair)] or pairs
    if len(pairs) != 1:
        found = ", ".join(f"{name} {array.shape}" for name, array in arrays.items()) or "nothing"
        raise InputError(
            f"cannot tell the poles and coefficients among {found}; name them an and coef"
        )
    return pairs[0]


def _table(arrays: Arrays) -> Parameters:
    poles, coefficients = (_as_rows(arrays[name]).astype(complex) for name in _find_pair(arrays))
    if poles[:, 0].any():
        raise InputError(
            "a_0 is not 0, as in POAFD's output, whose basis has phases that are not stored; "
            "it cannot be converted"
        )
    channels, terms = poles.shape
    if channels > 1 and np.allclose(coefficients[:, 1:], coefficients[0, 1:], rtol=1e-12, atol=0):
        warn(
            "every channel has the coefficients of channel 0, a fault of the toolbox's "
            "multichannel methods; fit-afd --poles gives each channel its own"
        )
    columns = {
        "row": np.arange(poles.size) % terms,
        "segment": np.full(poles.size, "0"),
        "channel": (np.arange(poles.size) // terms).astype(str),
        "k": np.arange(poles.size) % terms * 1.0,
        "a_re": poles.real.ravel(),
        "a_im": poles.imag.ravel(),
        "c_re": coefficients.real.ravel(),
        "c_im": coefficients.imag.ravel(),
    }
    signals = [_as_rows(arrays[name]) for name in ("signal", "reconstruction") if name in arrays]
    if signals and len(signals[0]) == channels:
        columns["n_samples"] = np.full(poles.size, float(signals[0].shape[1]))
    return Parameters(pl.DataFrame(columns).fill_nan(None), "term")
