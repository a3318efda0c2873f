"""The Möbius and Takenaka-Malmquist (T-M) bases, and the change between them.

Poles are a_1..a_K. The constant term (a_0 = 0) is implied in both bases.
"""

import numpy as np
from numpy.typing import ArrayLike

from mobiwave.core.arrays import TAU, Complexes, Floats


def sample_phases(n: int) -> Floats:
    """t_j = 2πj/n."""
    return np.arange(n) * (TAU / n)


def wrap(angle: ArrayLike) -> Floats:
    """Bring angles into [0, 2π)."""
    return np.mod(np.mod(angle, TAU), TAU)  # the first alone takes -1e-20 to 2π


def to_poles(alpha: Floats, omega: Floats) -> Complexes:
    """a = (1 − ω)/(1 + ω) · e^{i(α+π)}."""
    return np.asarray((omega - 1) / (omega + 1) * np.exp(1j * alpha), complex)


def from_poles(poles: Complexes) -> tuple[Floats, Floats]:
    """Return α and ω. The α of a sinusoid (a = 0) is arbitrary, and given as π."""
    radius = np.abs(poles)
    return np.where(radius > 0, wrap(np.angle(-poles)), np.pi), (1 - radius) / (1 + radius)


def wave_phase(t: Floats, alpha: Floats, omega: Floats) -> Floats:
    """Φ = 2 atan(ω tan((t − α)/2)), as (waves, times)."""
    return 2 * np.arctan(omega[:, None] * np.tan((t - alpha[:, None]) / 2))


def time_of_phase(phase: Floats, alpha: Floats, omega: Floats) -> Floats:
    """The t in [0, 2π) at which Φ takes a value: Φ = −β at a peak and π − β at a trough."""
    return wrap(alpha + 2 * np.arctan2(np.sin(phase / 2), omega * np.cos(phase / 2)))


def mobius(poles: Complexes, z: Complexes) -> Complexes:
    """m_a(z) = (z − a)/(1 − āz), as (poles, points)."""
    a = poles[:, None]
    return (z - a) / (1 - a.conj() * z)


def _reduced_basis(poles: Complexes, z: Complexes) -> Complexes:
    """B_k(z)/z = sqrt(1 − |a_k|²)/(1 − ā_k z) · Π_{0<j<k} m_j(z), as (poles, points)."""
    basis = np.empty((len(poles), len(z)), complex)
    blaschke = np.ones(len(z), complex)
    for row, a in zip(basis, poles, strict=True):
        blaschke /= 1 - a.conjugate() * z
        row[:] = np.sqrt(1 - abs(a) ** 2) * blaschke
        blaschke *= z - a
    return basis


def tm_basis(poles: Complexes, z: Complexes) -> Complexes:
    """The T-M functions B_1..B_K, as (poles, points)."""
    return z * _reduced_basis(poles, z)


def tm_to_mobius(poles: Complexes) -> Complexes:
    """The matrix M of the paper's theorem, φ = M c, for distinct poles.

    The paper misprints the entries above the diagonal. For 1 ≤ i ≤ k they are

        M[i,k] = sqrt(1 − |a_k|²)/(1 − |a_i|²) · Π_{j<k} (1 − ā_i a_j) / Π_{j≤k, j≠i} (ā_i − ā_j)

    and M[0,k] = Σ_i M[i,k] a_i.
    """
    slack = 1 - np.abs(poles) ** 2
    above = 1 - poles.conj()[:, None] * poles
    below = (poles[:, None] - poles).conj() + np.eye(len(poles))
    block = np.triu(np.cumprod(above / below, axis=1) / above * np.sqrt(slack) / slack[:, None])
    return _with_constant(poles @ block, block)


def mobius_to_tm(poles: Complexes) -> Complexes:
    """The inverse of `tm_to_mobius`, in a closed form that close poles do not upset.

    Its entries are ⟨m_i, B_k⟩ = (1 − |a_i|²) conj(B_k(a_i)/a_i), and ⟨m_i, 1⟩ = −a_i.
    """
    block = _reduced_basis(poles, poles).conj() * (1 - np.abs(poles) ** 2)
    return _with_constant(-poles, block)


def _with_constant(top: Complexes, block: Complexes) -> Complexes:
    matrix = np.eye(len(top) + 1, dtype=complex)
    matrix[0, 1:], matrix[1:, 1:] = top, block
    return matrix


def analytic_series(x: Floats) -> Complexes:
    """Z_1, Z_2, ...: the analytic signal's Fourier coefficients below the Nyquist frequency."""
    n = x.shape[-1]
    return np.asarray(np.fft.rfft(x)[..., 1 : (n + 1) // 2] * (2 / n), complex)
