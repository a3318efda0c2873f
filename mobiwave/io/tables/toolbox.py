"""Read what the AFD toolbox saves: poles and coefficients in a `.mat` file or two `.npy` files."""

import io
from collections.abc import Callable
from itertools import permutations
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from mobiwave.errors import InputError, warn
from mobiwave.io.tables.parameters import Parameters

Arrays = dict[str, NDArray[Any]]
ROW_WORD = "term"


def is_mat(data: bytes) -> bool:
    """Return whether these are the first bytes of a MATLAB file."""
    return data.startswith(b"MATLAB")


def is_npy(data: bytes) -> bool:
    """Return whether these are the first bytes of a NumPy array."""
    return data.startswith(b"\x93NUMPY")


def read_mat(data: bytes) -> Parameters:
    """Read the poles and coefficients among the variables of a MATLAB file."""
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB 7.3 files are not read; save it again with -v7")
    try:
        content = loadmat(io.BytesIO(data))
    except Exception as error:  # a damaged file fails in many ways
        raise InputError(f"not a valid MATLAB file: {error}") from None
    return _table({name: value for name, value in content.items() if isinstance(value, np.ndarray)})


def read_npy(files: dict[str, bytes]) -> Parameters:
    """Read the poles and the coefficients from two files, by name and in either order."""
    if len(files) != 2:
        raise InputError("give two .npy files together: the poles and the coefficients")
    arrays = {}
    for name, data in files.items():
        try:
            arrays[name] = np.asarray(np.load(io.BytesIO(data), allow_pickle=False))
        except Exception as error:  # a damaged file fails in many ways
            cause = f"not a plain NumPy array (pickles are never loaded): {error}"
            raise InputError(cause) from None
    return _table(arrays)


def _as_rows(array: NDArray[Any]) -> NDArray[Any]:
    """Reshape an array to (channels, terms)."""
    return np.atleast_2d(array.squeeze())


def _find_pair(arrays: Arrays) -> tuple[str, str]:
    """Find the poles and the coefficients, by the toolbox's names or by what the arrays hold."""
    usable = {
        name: _as_rows(array)
        for name, array in arrays.items()
        if array.dtype.kind in "fc" and array.size > 1 and _as_rows(array).ndim == 2
    }
    pairs = [
        (a, c)
        for a, c in permutations(usable, 2)
        if usable[a].shape == usable[c].shape
        and (np.iscomplexobj(usable[a]) or np.iscomplexobj(usable[c]))
    ]
    clues: tuple[Callable[[str, str], bool], ...] = (
        lambda a, c: (a, c) == ("an", "coef"),
        lambda a, c: arrays[c].ndim > arrays[a].ndim,  # the toolbox pads the coefficients' shape
        lambda a, c: not usable[a][:, 0].any(),  # a_0 = 0
        lambda a, c: bool(np.abs(usable[a]).max() < 1),
    )
    for clue in clues:  # each narrows the choice, unless no pair fits it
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
    channel, k = np.divmod(np.arange(poles.size), terms)
    columns = {
        "row": k,
        "segment": np.full(poles.size, "0"),
        "channel": channel.astype(str),
        "k": k.astype(float),
        "a_re": poles.real.ravel(),
        "a_im": poles.imag.ravel(),
        "c_re": coefficients.real.ravel(),
        "c_im": coefficients.imag.ravel(),
    }
    signals = [_as_rows(arrays[name]) for name in ("signal", "reconstruction") if name in arrays]
    if signals and len(signals[0]) == channels:
        columns["n_samples"] = np.full(poles.size, float(signals[0].shape[1]))
    return Parameters(pl.DataFrame(columns), ROW_WORD)
