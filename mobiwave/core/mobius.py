"""The Möbius and Takenaka-Malmquist (T-M) bases, and the change between them.

Poles are a_1..a_K. The constant term (a_0 = 0) is implied in both bases. Poles and
times lie along the last axis, and any axes before it stand for several sets of poles.
"""

import numpy as np
from numpy.typing import ArrayLike

from mobiwave.core.arrays import TAU, Complexes, Floats


def sample_phases(n: int) -> Floats:
    """Return t_j = 2πj/n."""
    return np.arange(n) * (TAU / n)


def wrap(angle: ArrayLike) -> Floats:
    """Bring angles into [0, 2π)."""
    rest = np.mod(angle, TAU)
    return np.multiply(rest, rest < TAU)  # rounding takes -1e-20 to 2π


def to_poles(alpha: Floats, omega: Floats) -> Complexes:
    """Return a = (1 − ω)/(1 + ω) · e^{i(α+π)}."""
    return np.asarray((omega - 1) / (omega + 1) * np.exp(1j * alpha), complex)


def from_poles(poles: Complexes) -> tuple[Floats, Floats]:
    """Return α and ω. The α of a sinusoid (a = 0) is arbitrary, and given as π."""
    radius = np.abs(poles)
    return np.where(radius > 0, wrap(np.angle(-poles)), np.pi), (1 - radius) / (1 + radius)


def wave_phase(t: Floats, alpha: Floats, omega: Floats) -> Floats:
    """Return Φ = 2 atan(ω tan((t − α)/2)), as (waves, times)."""
    return 2 * np.arctan(_tan_of_half_phase(t, alpha, omega))


def wave_cos_sin(t: Floats, alpha: Floats, omega: Floats) -> tuple[Floats, Floats]:
    """Return cos Φ and sin Φ, each as (waves, times), by the half-angle formulas."""
    tangent = _tan_of_half_phase(t, alpha, omega)
    one_plus_cos = 2 / (1 + tangent**2)
    return one_plus_cos - 1, tangent * one_plus_cos


def _tan_of_half_phase(t: Floats, alpha: Floats, omega: Floats) -> Floats:
    return omega[..., None] * np.tan((t[..., None, :] - alpha[..., None]) / 2)


def wave_frequency(t: Floats, alpha: Floats, omega: Floats) -> Floats:
    """Return Φ′ = ω/(cos²h + ω² sin²h) with h = (t − α)/2, as (waves, times).

    It is the Poisson kernel of the wave's pole: its mean is 1, and its peak is 1/ω at α + π.
    """
    half_angle = (t[..., None, :] - alpha[..., None]) / 2
    omega = omega[..., None]
    return np.asarray(omega / (np.cos(half_angle) ** 2 + (omega * np.sin(half_angle)) ** 2))


def time_of_phase(phase: Floats, alpha: Floats, omega: Floats) -> Floats:
    """Return the t in [0, 2π) at which Φ takes a value: Φ = −β at a peak and π − β at a trough."""
    return wrap(alpha + 2 * np.arctan2(np.tan(phase / 2), omega))


def mobius(poles: Complexes, z: Complexes) -> Complexes:
    """Return m_a(z) = (z − a)/(1 − āz), as (poles, points)."""
    a = poles[:, None]
    return (z - a) / (1 - a.conj() * z)


def _reduced_basis(poles: Complexes, z: Complexes) -> Complexes:
    """Return B_k(z)/z = sqrt(1 − |a_k|²)/(1 − ā_k z) · Π_{0<j<k} m_j(z), as (poles, points)."""
    basis = np.empty((*poles.shape, z.shape[-1]), complex)
    product = np.ones((*poles.shape[:-1], z.shape[-1]), complex)
    for k in range(poles.shape[-1]):
        a = poles[..., k, None]
        product /= 1 - a.conj() * z
        basis[..., k, :] = np.sqrt(1 - np.abs(a) ** 2) * product
        product *= z - a
    return basis


def tm_basis(poles: Complexes, z: Complexes) -> Complexes:
    """Return the T-M functions B_1..B_K, as (poles, points)."""
    return z[..., None, :] * _reduced_basis(poles, z)


def tm_modulus_and_frequency(poles: Complexes, t: Floats) -> tuple[Floats, Floats]:
    """Return |B_k| and the derivative of its phase at e^{it}, each as (poles, times).

    With the Poisson kernels P_k, they are sqrt(P_k) and (1 + P_k)/2 + Σ_{0<j<k} P_j.
    """
    poisson = wave_frequency(t, *from_poles(poles))
    return np.sqrt(poisson), np.cumsum(poisson, axis=-2) + (1 - poisson) / 2


def tm_to_mobius(poles: Complexes) -> Complexes:
    """Return the matrix M of the paper's theorem, φ = M c, for distinct poles.

    The paper misprints the entries above the diagonal. For 1 ≤ i ≤ k they are

        M[i,k] = sqrt(1 − |a_k|²)/(1 − |a_i|²) · Π_{j<k} (1 − ā_i a_j) / Π_{j≤k, j≠i} (ā_i − ā_j)

    and M[0,k] = Σ_i M[i,k] a_i.
    """
    a_i, a_j = poles[..., :, None], poles[..., None, :]
    numerators = 1 - a_i.conj() * a_j
    denominators = (a_i - a_j).conj() + np.eye(poles.shape[-1])  # a factor of 1 where j = i
    products = np.cumprod(numerators / denominators, axis=-1) / numerators
    block = np.triu(products * np.sqrt(1 - np.abs(a_j) ** 2) / (1 - np.abs(a_i) ** 2))
    return _with_constant((a_i * block).sum(axis=-2), block)


def mobius_to_tm(poles: Complexes) -> Complexes:
    """Return the inverse of `tm_to_mobius`, in a closed form that close poles do not upset.

    Its entries are ⟨m_i, B_k⟩ = (1 − |a_i|²) conj(B_k(a_i)/a_i), and ⟨m_i, 1⟩ = −a_i.
    """
    block = _reduced_basis(poles, poles).conj() * (1 - np.abs(poles[..., None, :]) ** 2)
    return _with_constant(-poles, block)


def _with_constant(top: Complexes, block: Complexes) -> Complexes:
    """Return the matrix [[1, top], [0, block]]."""
    size = top.shape[-1] + 1
    matrix = np.zeros((*top.shape[:-1], size, size), complex)
    matrix[..., 0, 0] = 1
    matrix[..., 0, 1:] = top
    matrix[..., 1:, 1:] = block
    return matrix


def analytic_series(x: Floats) -> Complexes:
    """Return the analytic signal's Fourier coefficients Z_1, Z_2, ... below Nyquist's frequency."""
    n = x.shape[-1]
    return np.asarray(np.fft.rfft(x)[..., 1 : (n + 1) // 2] * (2 / n), complex)
