"""The exponential series for logit-normal moments (Holmes, Arps and Reale, 2026).

Once p is a piecewise polynomial in e^−|x|, every moment and every derivative in μ is a weighted sum
of the same truncated exponential moments of X ~ N(m, σ²), at m = ±μ and l ∈ {0, L}:

    T_i(m, l) = E[e^(iX); X < −l] = tail                            if l + m + iσ² ≥ 0
                                  = exp(i·m + i²σ²/2) − tail        otherwise
    tail      = ½ exp(−i·l − (m + l)²/2σ²) · erfcx(|l + m + iσ²|/σ√2)

In this form nothing overflows, and Φ(μ/σ) is just T_0(−μ, 0). A *table* lists the terms with four
rows of weights, so that one pass gives four quantities. The pass is two flat loops, which LLVM
vectorises: one over the tails, and one over the untruncated moments exp(i·m + i²σ²/2), the normal's
moment generating function (MGF), which only m = −|μ| can need.
"""

import math
from functools import lru_cache

import numpy as np

from epbench._types import Array
from epbench.compiled._jit import kernel, summing_kernel
from epbench.compiled._maths import align_stack, erfcx_of_positive, exp_below_709
from epbench.logitnormal._construction import LIMIT, TERMS, derivative_factors, pieces, power_factors

# A table is a stack of blocks, each for 11 values of i. A block's loops have whole SIMD widths.
_PER_BLOCK, _TAILS, _UNTRUNCATED = 11, 48, 16
_PLACES = ((1, 0), (2, 3))  # of the tails, by side and piece: those at −L come first, and those at L last
_OUTER_TAILS = 16  # from either end, which hold all those of its join
# Rows of a block. For the tails: i, m/μ, l, and four weights. For the untruncated moments: i, four
# weights for l = 0 and four for l = L; first for μ < 0, then for μ ≥ 0.
_ORDER, _SIDE, _EDGE, _TAIL_WEIGHT, _MGF_ORDER, _MGF_WEIGHT, _ROWS = 0, 1, 2, 3, 7, 8, 16

_VARIANCE_FLOOR = 1e-200  # lets σ = 0 through the divisions, and changes no digit of any other result
_NEGLIGIBLE_TAIL = 1e-22  # rounding error, divided by the largest weight that a tail can carry
_WIDE_CAVITY = 4.0  # the variance from which the jumps between the pieces matter; see tilted()


def _block(i: Array, weights: Array, limit: float) -> Array:
    """``weights`` has shape (side, l, quantity, i)."""
    block = np.zeros((_ROWS, _TAILS))
    block[[_ORDER, _SIDE, _MGF_ORDER]] = 1.0  # padding: a harmless term with no weight
    for side, sign in enumerate((1.0, -1.0)):
        for piece, edge in enumerate((0.0, limit)):
            tails = block[:, _PLACES[side][piece] * (_PER_BLOCK + 1) :][:, : len(i)]
            mgfs = block[:, side * _UNTRUNCATED :][:, : len(i)]
            tails[_ORDER] = mgfs[_MGF_ORDER] = i if side else np.maximum(i, 1)
            tails[_SIDE], tails[_EDGE] = sign, edge
            tails[_TAIL_WEIGHT:][:4] = 0.5 * np.exp(-i * edge) * weights[side, piece]
            mgfs[_MGF_WEIGHT + 4 * piece :][:4] = weights[side, piece]
    return block


@lru_cache(maxsize=256)
def table(quantities: tuple[tuple[int, int], ...], terms: int = TERMS, limit: float = LIMIT) -> Array:
    """Terms and weights for up to four (power, derivative) pairs."""
    inner, outer = pieces(terms, limit)
    i = np.arange(len(inner) + 1.0)
    weights = np.zeros((2, 2, 4, len(i)))
    for row, (power, derivative) in enumerate(quantities):
        left, right = np.multiply(derivative_factors(derivative, i[1:]), power_factors(power, i[1:]))
        weights[0, :, row, 1:] = left * [inner, outer - inner]
        weights[1, :, row, 1:] = -right * [inner, outer - inner]
        weights[1, 0, row, 0] = derivative == 0
    cuts = range(_PER_BLOCK + 1, len(i), _PER_BLOCK)
    parts = zip(np.split(i, cuts), np.split(weights, cuts, axis=-1), strict=True)
    return np.array([_block(*part, limit) for part in parts])


def _jumps() -> Array:
    """The steps in the approximation to p, then in its slope, at x = 0 and at x = −L."""
    inner, outer = pieces(TERMS, LIMIT)
    i = np.arange(1, TERMS + 1)
    step = (inner - outer) * np.exp(-i * LIMIT)
    return np.array([1.0 - 2.0 * math.fsum(inner), math.fsum(step), math.fsum(i * step)])


_EP_TABLE = table(((1, 0), (1, 1), (1, 2)))
_JUMP_AT_0, _JUMP_AT_L, _SLOPE_JUMP_AT_L = _jumps()


@kernel
def _log_scale(mu: float, variance: float) -> float:
    """The leading exponent of E(P). Sums are taken relative to it, so that they cannot underflow."""
    if mu >= 0.0:
        return 0.0
    return mu + 0.5 * variance if mu < -variance else -0.5 * mu * mu / variance


@kernel
def _gaussian(x: float, mu: float, variance: float) -> float:
    """exp(−(x − μ)²/2σ²) on that scale, with the large exponents cancelled by hand."""
    far_left = mu < -variance
    gap = x - mu - variance if far_left else x - mu
    exponent = (-0.5 * gap * gap if far_left or mu >= 0.0 else x * (mu - 0.5 * x)) * (1.0 / variance)
    return exp_below_709(exponent - x if far_left else exponent)


@kernel
def _needs_mgf(i: float, edge: float, variance: float) -> bool:
    """Both loops must agree on this to the last bit, so it is one comparison that cannot be reordered."""
    return i * variance < -edge


@kernel
def _mgf(i: float, mu: float, variance: float) -> float:
    if mu < -variance:
        return exp_below_709((i - 1.0) * (mu + 0.5 * (i + 1.0) * variance))
    return exp_below_709(i * (0.5 * i * variance - abs(mu)) - _log_scale(mu, variance))


@summing_kernel
def _tails(
    table: Array, b: int, start: int, count: int, mu: float, variance: float, joins: tuple[float, ...]
) -> tuple[float, ...]:
    scale = math.sqrt(0.5 / variance)  # LLVM would turn a product with 1/sqrt into a division
    left, middle, right = joins
    first = second = third = fourth = 0.0
    for j in range(count):
        k = np.uint64(start + j)
        i, side, edge = table[b, _ORDER, k], table[b, _SIDE, k], table[b, _EDGE, k]
        gaussian = middle if edge == 0.0 else left if side > 0.0 else right
        edge += side * mu
        tail = gaussian * erfcx_of_positive(abs(edge + i * variance) * scale)
        tail = -tail if _needs_mgf(i, edge, variance) else tail
        first += table[b, _TAIL_WEIGHT, k] * tail
        second += table[b, _TAIL_WEIGHT + 1, k] * tail
        third += table[b, _TAIL_WEIGHT + 2, k] * tail
        fourth += table[b, _TAIL_WEIGHT + 3, k] * tail
    return first, second, third, fourth


@summing_kernel
def _sums(table: Array, b: int, limit: float, mu: float, variance: float) -> tuple[float, ...]:
    align_stack()
    left, middle, right = joins = (
        _gaussian(-limit, mu, variance),
        _gaussian(0.0, mu, variance),
        _gaussian(limit, mu, variance),
    )
    # The tails at a join that a narrow normal is far from are too small to change any digit.
    least = _NEGLIGIBLE_TAIL * (1.0 if middle > _NEGLIGIBLE_TAIL else exp_below_709(-max(mu, 0.0)))
    first = second = third = fourth = 0.0
    if middle + min(left, right) > least:
        first, second, third, fourth = _tails(table, b, 0, _TAILS, mu, variance, joins)
    elif left + right > least:
        start = 0 if left > right else _TAILS - _OUTER_TAILS
        first, second, third, fourth = _tails(table, b, start, _OUTER_TAILS, mu, variance, joins)
    for j in range(_UNTRUNCATED):
        k = j + _UNTRUNCATED * (mu >= 0.0)
        i = table[b, _MGF_ORDER, k]
        mgf = _mgf(i, mu, variance)  # may overflow only where it is not used
        near = mgf if _needs_mgf(i, -abs(mu), variance) else 0.0
        far = mgf if _needs_mgf(i, limit - abs(mu), variance) else 0.0
        first += table[b, _MGF_WEIGHT, k] * near + table[b, _MGF_WEIGHT + 4, k] * far
        second += table[b, _MGF_WEIGHT + 1, k] * near + table[b, _MGF_WEIGHT + 5, k] * far
        third += table[b, _MGF_WEIGHT + 2, k] * near + table[b, _MGF_WEIGHT + 6, k] * far
        fourth += table[b, _MGF_WEIGHT + 3, k] * near + table[b, _MGF_WEIGHT + 7, k] * far
    return first, second, third, fourth


@kernel
def tilted(mu: float, variance: float) -> tuple[float, float, float]:
    """log E(P), its derivative in μ, and minus its second derivative."""
    variance += _VARIANCE_FLOOR
    value, slope, curvature, _ = _sums(_EP_TABLE, 0, LIMIT, mu, variance)
    if variance > _WIDE_CAVITY:
        # The paper's derivatives leave out the tiny steps where the pieces meet. That is right for a
        # narrow cavity, but a wide one far from zero amplifies the gap by (μ/σ)⁴. With the steps
        # put back, these are the exact derivatives of one likelihood that is within 1e-7 of p.
        for x, jump, slope_jump in (
            (0.0, _JUMP_AT_0, 0.0),
            (-LIMIT, _JUMP_AT_L, _SLOPE_JUMP_AT_L),
            (LIMIT, _JUMP_AT_L, -_SLOPE_JUMP_AT_L),
        ):
            density = _gaussian(x, mu, variance) / math.sqrt(2.0 * math.pi * variance)
            slope += jump * density
            curvature += (slope_jump + jump * (x - mu) / variance) * density
    g = slope / value
    return _log_scale(mu, variance) + math.log(value), g, g * g - curvature / value


@kernel
def evaluate(table: Array, limit: float, mu: float, sigma: float) -> tuple[float, float, float, float]:
    """The four quantities of a table at one point."""
    variance = sigma * sigma + _VARIANCE_FLOOR
    scale = exp_below_709(_log_scale(mu, variance))
    first = second = third = fourth = 0.0
    for b in range(len(table)):
        one, two, three, four = _sums(table, b, limit, mu, variance)
        first, second, third, fourth = first + one, second + two, third + three, fourth + four
    return scale * first, scale * second, scale * third, scale * fourth


@kernel
def evaluate_many(table: Array, limit: float, mu: Array, sigma: Array) -> Array:
    out = np.empty((4, len(mu)))
    for j in range(len(mu)):
        out[0, j], out[1, j], out[2, j], out[3, j] = evaluate(table, limit, mu[j], sigma[j])
    return out
