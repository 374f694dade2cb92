"""Elementary functions for kernels: exact on float64, polynomial on float32.

A call to the C library keeps a loop scalar. The float32 versions here have no calls and no
branches, so a loop over particles vectorises, and the same source stays exact for a Kalman filter.

| function | error on float32 |
|---|---|
| `sin`, `cos` | 1e-6 for angles within ±2π |
| `atan2` | 1e-6 |
| `exp` | 1e-6 relative, within ±87; zero below |
| `log` | 1e-6 absolute or relative, for positive normal numbers |
"""

import math
from typing import Any

import numpy as np

from tracker.jit import inline, subroutine
from tracker.jit.float32 import bits_float, float_bits, on_float32
from tracker.jit.native import bits_of, real_of

f32 = np.float32
TAU = 2 * math.pi


def _wrap32(angle: Any) -> Any:
    return angle - f32(TAU) * np.rint(angle * f32(1 / TAU))


@on_float32(_wrap32)
def wrap(angle: Any) -> Any:
    """The same direction, within ±π."""
    return angle - TAU * np.rint(angle * (1 / TAU))


@inline
def _sine_series(x: Any) -> Any:
    """Taylor's series to x¹¹, for |x| ≤ π/2."""
    s = x * x
    tail = f32(1 / 362880) - s * f32(1 / 39916800)
    return x + x * s * (f32(-1 / 6) + s * (f32(1 / 120) + s * (f32(-1 / 5040) + s * tail)))


def _sin32(angle: Any) -> Any:
    x = wrap(angle)
    folded = min(abs(x), f32(math.pi) - abs(x))
    return _sine_series(folded if x >= 0 else -folded)


@on_float32(_sin32)
def sin(angle: Any) -> Any:
    return math.sin(angle)


def _cos32(angle: Any) -> Any:
    return _sine_series(f32(math.pi / 2) - abs(wrap(angle)))


@on_float32(_cos32)
def cos(angle: Any) -> Any:
    return math.cos(angle)


def _atan2_32(y: Any, x: Any) -> Any:
    low, high = min(abs(x), abs(y)), max(abs(x), abs(y), f32(1e-30))
    # Fold to |a| ≤ tan(π/8), where the series converges quickly.
    upper = low > f32(math.tan(math.pi / 8)) * high
    a = (low - high if upper else low) / (low + high if upper else high)
    s = a * a
    tail = f32(1 / 9) + s * (f32(-1 / 11) + s * f32(1 / 13))
    angle = a + a * s * (f32(-1 / 3) + s * (f32(1 / 5) + s * (f32(-1 / 7) + s * tail)))
    angle = angle + f32(math.pi / 4) if upper else angle
    angle = f32(math.pi / 2) - angle if abs(y) > abs(x) else angle
    angle = f32(math.pi) - angle if x < 0 else angle
    return -angle if y < 0 else angle


_ATAN_SERIES = (
    *(1.0, -0.3333333333332844, 0.1999999999885511, -0.14285714180976467),
    *(0.11111106180455946, -0.09090773074808414, 0.07689953496306857, -0.06640233930429408),
    *(0.056883492268090106, -0.04348052215716462, 0.021135373157693243),
)
"""Of atan(a) / a within tan(π/8), by rising power of a²: its interpolant at Chebyshev's nodes."""


@on_float32(_atan2_32)
def atan2(y: Any, x: Any) -> Any:
    """As for float32, and good to rounding. C's takes several times as long."""
    low, high = min(abs(x), abs(y)), max(abs(x), abs(y), 1e-300)
    upper = low > math.tan(math.pi / 8) * high
    a = (low - high if upper else low) / (low + high if upper else high)
    c, s = _ATAN_SERIES, a * a
    q = s * s
    even = c[0] + q * (c[2] + q * (c[4] + q * (c[6] + q * (c[8] + q * c[10]))))
    angle = a * (even + s * (c[1] + q * (c[3] + q * (c[5] + q * (c[7] + q * c[9])))))
    angle = angle + math.pi / 4 if upper else angle
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    angle = math.pi - angle if x < 0 else angle
    return (-angle if y < 0 else angle) + 0.0 * (x + y)  # NaN stays so


def _exp32(x: Any) -> Any:
    bounded = min(max(x, f32(-87)), f32(87))
    twos = np.rint(bounded * f32(1 / math.log(2)))
    # log 2 in two parts, the first of which multiplies exactly.
    r = bounded - twos * f32(355 / 512) - twos * f32(math.log(2) - 355 / 512)
    tail = f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720))
    series = f32(1) + r * (f32(1) + r * (f32(1 / 2) + r * (f32(1 / 6) + r * tail)))
    power = bits_float(np.int32((np.int32(twos) + 127) << 23))
    return series * power if x >= f32(-87) else f32(0)


@on_float32(_exp32)
def exp(x: Any) -> Any:
    return math.exp(x)


_EXP_SERIES = tuple(
    np.polynomial.Chebyshev.interpolate(np.exp, 9, (-0.35, 0.35))
    .convert(kind=np.polynomial.Polynomial)
    .coef.tolist()
)
"""Of eʳ within ±½ log 2, by rising power."""


@subroutine
def vector_exp(x: float) -> float:
    """For a loop over float64 that should vectorise: good to 1e-13, and only within ±700."""
    twos = np.rint(x * (1 / math.log(2)))
    r = x - twos * math.log(2)
    c, s = _EXP_SERIES, r * r
    even = c[0] + s * (c[2] + s * (c[4] + s * (c[6] + s * c[8])))
    odd = c[1] + s * (c[3] + s * (c[5] + s * (c[7] + s * c[9])))
    # Adding 2⁵² leaves the biased exponent in the lowest bits, from where it is shifted into place.
    return (even + r * odd) * real_of(bits_of(twos + (2.0**52 + 1023)) << 52)


def _log32(x: Any) -> Any:
    # Split x into 2ᵏ·m with m in [√½, √2), then log m = 2 atanh((m − 1) / (m + 1)).
    bits = float_bits(x)
    twos = np.int32(np.int32(bits - 0x3F3504F3) >> 23)
    m = bits_float(np.int32(bits - (twos << 23)))
    a = (m - f32(1)) / (m + f32(1))
    s = a * a
    series = a * (f32(2) + s * (f32(2 / 3) + s * (f32(2 / 5) + s * f32(2 / 7))))
    return series + f32(twos) * f32(math.log(2))


@on_float32(_log32)
def log(x: Any) -> Any:
    return math.log(x)


_NODES, _FURTHEST = 64, 6
"""For each standard deviation; and how many of those the table covers on each side."""
_NORMAL = np.array(
    [
        (math.erfc(-z / math.sqrt(2)) / 2, math.exp(-z * z / 2) / math.sqrt(TAU))
        for z in np.arange(-_FURTHEST * _NODES, _FURTHEST * _NODES + 1) / _NODES
    ]
)


@subroutine
def normal_cdf(z: float) -> float:
    """The standard normal distribution function, by Taylor's series from the nearest node of a
    table. It is good to nine digits within six standard deviations, and 0 or 1 beyond."""
    if not abs(z) <= _FURTHEST:
        return 1.0 if z > 0 else 0.0 if z < 0 else z
    k = int((z + _FURTHEST) * _NODES + 0.5)
    node = k / _NODES - _FURTHEST
    h, square = z - node, node * node
    series = 1 + h * (-node / 2 + h * ((square - 1) / 6 - h * node * (square - 3) / 24))
    return _NORMAL[k, 0] + _NORMAL[k, 1] * h * series
