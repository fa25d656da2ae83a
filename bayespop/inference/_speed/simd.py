"""`exp` and `log` without calls or branches, so that Numba's loops over them vectorise.

Both are within two units in the last place of the C library's.
"""

import math

import numba
import numpy as np

_inlined = numba.njit(error_model="numpy", forceinline=True, fastmath={"contract"})

# ln 2 in two parts, of which the first times any exponent is exact.
_LN2_HIGH = math.ldexp(math.floor(math.ldexp(math.log(2), 32)), -32)
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52
"""Adding it rounds to a whole number, and leaves that number in the low bits."""
_ROUNDER_BITS, _ROOT_HALF_BITS = np.array([_ROUNDER, math.sqrt(0.5)]).view(np.int64).tolist()
# Terms in pairs, highest first: two short chains of operations run side by side.
_EXP_SERIES = tuple((1 / math.factorial(n), 1 / math.factorial(n + 1)) for n in range(12, 0, -2))
_ATANH_SERIES = tuple((2 / n, 2 / (n + 2)) for n in range(19, 1, -4))
_SMALLEST_NORMAL = 2.0**-1022


@_inlined
def _polynomial(pairs: tuple[tuple[float, float], ...], x: float) -> float:
    even, odd = pairs[0]
    for i in range(1, len(pairs)):
        even, odd = even * (x * x) + pairs[i][0], odd * (x * x) + pairs[i][1]
    return even + odd * x


@_inlined
def _power_of_two(n: int) -> float:
    return np.int64((n + 1023) << 52).view(np.float64)


@_inlined
def exp(x: float) -> float:
    """2^n exp(r), with |r| at most ln(2) / 2."""
    x = 710.0 if x > 710.0 else x
    x = -746.0 if x < -746.0 else x
    rounded = x * (1 / math.log(2)) + _ROUNDER
    whole = rounded - _ROUNDER
    r = x - whole * _LN2_HIGH - whole * _LN2_LOW
    series = 1 + (r + r * r * _polynomial(_EXP_SERIES, r))
    # In two halves, which reach zero and infinity as they should.
    n = int(np.float64(rounded).view(np.int64)) - _ROUNDER_BITS
    return series * _power_of_two(n >> 1) * _power_of_two(n - (n >> 1))


@_inlined
def log(x: float) -> float:
    """n ln 2 + 2 atanh((m - 1) / (m + 1)), where x = 2^n m and m is within root 2 of 1."""
    tiny = x < _SMALLEST_NORMAL
    bits = int(np.float64(x * (2.0**54 if tiny else 1.0)).view(np.int64))
    n = (bits - _ROOT_HALF_BITS) >> 52
    excess = np.int64(bits - (n << 52)).view(np.float64) - 1
    whole = np.int64(n + _ROUNDER_BITS).view(np.float64) - _ROUNDER - (54.0 if tiny else 0.0)
    s = excess / (2 + excess)
    series = s * s * _polynomial(_ATANH_SERIES, s * s)
    result = whole * _LN2_HIGH + (excess - (s * (excess - series) - whole * _LN2_LOW))
    result = result if x < np.inf else x
    result = -np.inf if x == 0 else result
    return np.nan if x < 0 else result
