"""Compiled loops over many curves, one curve a row.

All three methods give the same kind of model: a cubic Hermite spline with knots `x`, values `y` and derivatives
`slope`, of which each row uses its first `count`. A row with a count under 2 has no model, and its results are not
written. The mathematics is stated in `twins`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from metrics.core.compiling.jit import kernel

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

# Five-point Gauss-Legendre on [0, 1].
_NODES = (0.046910077030668, 0.23076534494715845, 0.5, 0.7692346550528415, 0.953089922969332)
_WEIGHTS = (0.11846344252809454, 0.23931433524968324, 0.28444444444444444, 0.23931433524968324, 0.11846344252809454)
_MAX_PARTS = 256.0


@kernel()
def pareto_fronts(
    rate: Floats, quality: Floats, log_rate: Floats, count: Integers, monotonic: Flags, positive: Flags
) -> None:
    """Move each row's undominated points to its start, in rising order, and note what else was dropped."""
    for row in range(rate.shape[0]):
        usable = 0
        positive[row] = monotonic[row] = True
        for i in range(rate.shape[1]):
            r, q = rate[row, i], quality[row, i]
            if math.isfinite(r) and math.isfinite(q):
                if r > 0:
                    rate[row, usable], quality[row, usable] = r, q
                    usable += 1
                else:
                    positive[row] = False

        # Shell's sort: insertion for the usual short curve, and not quadratic for a long one.
        gap = usable
        while gap > 1:
            gap = gap // 3 + 1 if gap > 16 else 1
            for i in range(gap, usable):
                r, q = rate[row, i], quality[row, i]
                j = i
                while j >= gap and (rate[row, j - gap] > r or (rate[row, j - gap] == r and quality[row, j - gap] < q)):
                    rate[row, j], quality[row, j] = rate[row, j - gap], quality[row, j - gap]
                    j -= gap
                rate[row, j], quality[row, j] = r, q

        kept, last_log, last_quality = 0, -math.inf, -math.inf
        for i in range(usable):
            r, q = rate[row, i], quality[row, i]
            log = math.log(r)
            if q > last_quality:
                if log == last_log:  # Rates that differ in their last bit can share a logarithm.
                    kept -= 1
                    monotonic[row] = False
                rate[row, kept], quality[row, kept], log_rate[row, kept] = r, q, log
                kept, last_log, last_quality = kept + 1, log, q
            elif q != last_quality or log != last_log:
                monotonic[row] = False
        count[row] = kept


@kernel()
def pchip_slopes(x: Floats, y: Floats, count: Integers, slope: Floats) -> None:
    """Fritsch and Butland's (1984) weighted harmonic mean, with three-point ends, for strictly rising points."""
    for row in range(x.shape[0]):
        last = count[row] - 1
        if last < 1:
            continue
        h0 = x[row, 1] - x[row, 0]
        m0 = (y[row, 1] - y[row, 0]) / h0
        slope[row, 0] = slope[row, 1] = m0
        for i in range(1, last):
            h1 = x[row, i + 1] - x[row, i]
            m1 = (y[row, i + 1] - y[row, i]) / h1
            slope[row, i] = 3 * (h0 + h1) * m0 * m1 / ((2 * h1 + h0) * m1 + (h1 + 2 * h0) * m0)
            if i == 1:
                end = m0 + h0 * (m0 - m1) / (h0 + h1)
                slope[row, 0] = end if end > 0 else 0.0
            if i == last - 1:
                end = m1 + h1 * (m1 - m0) / (h0 + h1)
                slope[row, last] = end if end > 0 else 0.0
            h0, m0 = h1, m1


@kernel()
def akima_slopes(x: Floats, y: Floats, count: Integers, slope: Floats, m: Floats) -> None:
    """Akima (1970), with SciPy's cut-off where the weights vanish. `m` has room for a row and 3 more."""
    for row in range(x.shape[0]):
        n = count[row]
        if n < 2:
            continue
        for i in range(n - 1):
            m[i + 2] = (y[row, i + 1] - y[row, i]) / (x[row, i + 1] - x[row, i])
        if n == 2:
            slope[row, 0] = slope[row, 1] = m[2]
            continue
        m[1] = 2 * m[2] - m[3]
        m[0] = 2 * m[1] - m[2]
        m[n + 1] = 2 * m[n] - m[n - 1]
        m[n + 2] = 2 * m[n + 1] - m[n]
        largest = 0.0
        for i in range(n):
            both = abs(m[i + 1] - m[i]) + abs(m[i + 3] - m[i + 2])
            largest = both if both > largest else largest
        for i in range(n):
            before = abs(m[i + 1] - m[i])
            both = before + abs(m[i + 3] - m[i + 2])
            if both > 1e-9 * largest:
                slope[row, i] = m[i + 1] + before / both * (m[i + 2] - m[i + 1])
            else:
                slope[row, i] = (m[i] + m[i + 3]) / 2


@kernel()
def cubic_fit(x: Floats, y: Floats, count: Integers, fitted: Floats, slope: Floats, basis: Floats) -> None:
    """The least-squares cubic of VCEG-M33 and its derivative at the knots. `basis` has room for 4 rows.

    Forsythe's (1957) orthogonal polynomials keep the digits that normal equations lose on scores crowded near 1.
    `basis` holds the present polynomial, the one before it, and the derivatives of the two.
    """
    for row in range(x.shape[0]):
        n = count[row]
        for i in range(n):
            fitted[row, i] = slope[row, i] = basis[1, i] = basis[2, i] = basis[3, i] = 0.0
            basis[0, i] = 1.0
        last_norm = 1.0
        for _ in range(4):
            norm = moment = projection = 0.0
            for i in range(n):
                norm += basis[0, i] * basis[0, i]
                moment += basis[0, i] * basis[0, i] * (x[row, i] - x[row, 0])
                projection += basis[0, i] * (y[row, i] - fitted[row, i])
            for i in range(n):
                value, derivative = basis[0, i], basis[2, i]
                fitted[row, i] += projection / norm * value
                slope[row, i] += projection / norm * derivative
                centred = x[row, i] - x[row, 0] - moment / norm
                basis[0, i] = centred * value - norm / last_norm * basis[1, i]
                basis[2, i] = value + centred * derivative - norm / last_norm * basis[3, i]
                basis[1, i], basis[3, i] = value, derivative
            last_norm = norm


@kernel()
def evaluate(x: Floats, y: Floats, slope: Floats, count: Integers, at: Floats, out: Floats) -> None:
    """Each row's spline at that row of `at`, held at its end values outside the knots."""
    for row in range(x.shape[0]):
        last = count[row] - 1
        if last < 1:
            continue
        for column in range(at.shape[1]):
            i = 0
            while i < last - 1 and x[row, i + 1] <= at[row, column]:
                i += 1
            h = x[row, i + 1] - x[row, i]
            t = (at[row, column] - x[row, i]) / h
            t = 0.0 if t < 0 else 1.0 if t > 1 else t
            s = 1 - t
            left = (1 + 2 * t) * y[row, i] + t * h * slope[row, i]
            right = (1 + 2 * s) * y[row, i + 1] - s * h * slope[row, i + 1]
            out[row, column] = s * s * left + t * t * right


@kernel()
def average(
    x: Floats, y: Floats, slope: Floats, count: Integers, low: Floats, high: Floats, x_is_log: bool, out: Floats
) -> None:
    """Two means of each row's spline from `low` to `high`, which lie within its knots.

    `out[0]` gets the mean of y over x. `out[1]` gets the same with the rate axis made linear: the mean of y over
    exp(x) if `x_is_log`, else that of exp(y) over x. The rule is exact for the first. For the second, each piece is
    cut into parts over which the exponent moves by less than 1.
    """
    for row in range(x.shape[0]):
        width = plain = linear_width = linear = 0.0
        for i in range(count[row] - 1):
            start = x[row, i] if x[row, i] > low[row] else low[row]
            stop = x[row, i + 1] if x[row, i + 1] < high[row] else high[row]
            if not start < stop:
                continue
            h, rise = x[row, i + 1] - x[row, i], y[row, i + 1] - y[row, i]
            c1 = h * slope[row, i]
            c3 = c1 + h * slope[row, i + 1] - 2 * rise
            c2 = rise - c1 - c3
            travel = stop - start if x_is_log else (abs(c1) + 4 * abs(c2) + 6 * abs(c3)) * (stop - start) / h
            parts = 1 + int(travel if travel < _MAX_PARTS else _MAX_PARTS)
            step = (stop - start) / parts
            first, stride = (start - x[row, i]) / h, step / h
            for part in range(parts):
                for node in range(len(_NODES)):
                    t = first + (part + _NODES[node]) * stride
                    value = y[row, i] + t * (c1 + t * (c2 + t * c3))
                    weight = _WEIGHTS[node] * step
                    linear_weight = weight * math.exp(x[row, i] + t * h if x_is_log else value)
                    width += weight
                    plain += weight * value
                    linear_width += linear_weight
                    linear += linear_weight * value
        if width > 0 and low[row] < high[row]:
            out[0, row] = plain / width
            out[1, row] = linear / linear_width if x_is_log else linear_width / width
