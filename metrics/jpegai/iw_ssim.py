"""Information-weighted SSIM (Wang and Li 2011)."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from metrics.core.base import UndefinedMetricError
from metrics.core.compiling.jit import kernel
from metrics.core.compiling.simd import Floats
from metrics.core.picture import Picture, Samples
from metrics.jpegai.pyramid import Doubles, Matrix, Pyramid, interpolation, mirrored_filter
from metrics.jpegai.tables import IW_FLAT, IW_NOISE, IW_RANK_TOLERANCE, IW_TAPS
from metrics.ssim.kernels import TAPS, WINDOW
from metrics.ssim.metric import EXPONENTS
from metrics.ssim.twin import ssim_means

_REACH = WINDOW // 2
_GAUSSIAN = (TAPS / TAPS.sum()).astype(np.float32)
_C2 = np.float32((0.03 * 255) ** 2)
_ROWS_AT_ONCE = 32
_MOST_NEIGHBOURS = 10


@kernel(inline=True)
def _blur(rows: Floats, top: int, line: Floats, out: Floats) -> None:
    """`rows` is a ring, in which the window's first is at `top`."""
    a, b, c, d, e, f = (
        rows[top],
        rows[(top + 1) % WINDOW],
        rows[(top + 2) % WINDOW],
        rows[(top + 3) % WINDOW],
        rows[(top + 4) % WINDOW],
        rows[(top + 5) % WINDOW],
    )
    g, h, i, j, k = (
        rows[(top + 6) % WINDOW],
        rows[(top + 7) % WINDOW],
        rows[(top + 8) % WINDOW],
        rows[(top + 9) % WINDOW],
        rows[(top + 10) % WINDOW],
    )
    t = _GAUSSIAN
    for x in range(len(line)):
        outer = t[0] * (a[x] + k[x]) + t[1] * (b[x] + j[x]) + t[2] * (c[x] + i[x])
        line[x] = outer + t[3] * (d[x] + h[x]) + t[4] * (e[x] + g[x]) + t[5] * f[x]
    for x in range(len(out)):
        total = t[_REACH] * line[np.uint64(x + _REACH)]
        for tap in range(_REACH):
            total += t[tap] * (line[np.uint64(x + tap)] + line[np.uint64(x + WINDOW - 1 - tap)])
        out[x] = total


@kernel()
def _structure(x: Floats, y: Floats, known: Floats, preparing: bool, losses: Floats) -> None:
    """1 - cs of some rows. `known` has the reference's mean and variance by row, which `preparing` fills."""
    width = x.shape[1]
    ring, line = np.empty((3, WINDOW, width), np.float32), np.empty(width, np.float32)
    blurs = np.empty((3, width - WINDOW + 1), np.float32)
    for row in range(len(x)):
        own, other, at = x[row], y[row], row % WINDOW
        plain, squares, products = ring[0, at], ring[1, at], ring[2, at]
        share = np.float32(not preparing)
        for i in range(width):
            plain[i] = other[i] - share * own[i]
        for i in range(width):
            squares[i] = plain[i] * plain[i]
        for i in range(width):
            products[i] = plain[i] * own[i]
        top = row - WINDOW + 1
        if top < 0:
            continue
        for signal in range(3):
            _blur(ring[signal], top % WINDOW, line, blurs[signal])
        mean, square, product, mean_x, floor, out = (
            blurs[0],
            blurs[1],
            blurs[2],
            known[top, 0],
            known[top, 1],
            losses[top],
        )
        for i in range(len(out) if preparing else 0):
            mean_x[i], floor[i] = mean[i], np.float32(2) * (square[i] - mean[i] * mean[i]) + _C2
        for i in range(len(out)):
            variance = square[i] - mean[i] * mean[i]
            out[i] = variance / (floor[i] + np.float32(2) * (product[i] - mean_x[i] * mean[i]) + variance)


@kernel()
def _information(x: Floats, y: Floats, strength: Floats, eigenvalues: Doubles, products: Doubles) -> None:
    """What the logarithm of each weight is taken of. The planes have one more sample on each side than the result."""
    width = x.shape[1]
    sums = np.empty((5, width))
    sx, sy, sxx, syy, sxy = sums[0], sums[1], sums[2], sums[3], sums[4]
    slopes, offsets = np.empty(width), np.empty(width)
    for row in range(len(products)):
        x0, x1, x2, y0, y1, y2, out, s = (
            x[row],
            x[row + 1],
            x[row + 2],
            y[row],
            y[row + 1],
            y[row + 2],
            products[row],
            strength[row],
        )
        for i in range(width):
            a, b, c = np.float64(x0[i]), np.float64(x1[i]), np.float64(x2[i])
            d, e, f = np.float64(y0[i]), np.float64(y1[i]), np.float64(y2[i])
            sx[i], sy[i] = a + b + c, d + e + f
            sxx[i], syy[i], sxy[i] = a * a + b * b + c * c, d * d + e * e + f * f, a * d + b * e + c * f
        for i in range(len(out)):
            j, k = np.uint64(i + 1), np.uint64(i + 2)
            mx, my = (sx[i] + sx[j] + sx[k]) * (1 / 9), (sy[i] + sy[j] + sy[k]) * (1 / 9)
            vx, vy = (sxx[i] + sxx[j] + sxx[k]) * (1 / 9) - mx * mx, (syy[i] + syy[j] + syy[k]) * (1 / 9) - my * my
            covariance = (sxy[i] + sxy[j] + sxy[k]) * (1 / 9) - mx * my
            gain = covariance / (vx + IW_FLAT) if min(vx, vy) >= IW_FLAT else 0.0
            noise = max(vy - gain * covariance, 0.0)
            slopes[i], offsets[i] = (
                (noise + IW_NOISE * (1 + gain * gain)) * s[i] * IW_NOISE**-2,
                1 + noise * IW_NOISE**-1,
            )
        for i in range(len(out)):
            product = 1.0
            for value in range(_MOST_NEIGHBOURS - 1):
                product *= offsets[i] + slopes[i] * eigenvalues[value]
            out[i] = product
        for i in range(len(out) if len(eigenvalues) == _MOST_NEIGHBOURS else 0):
            out[i] *= offsets[i] + slopes[i] * eigenvalues[_MOST_NEIGHBOURS - 1]


def _growing(count: int) -> Matrix:
    return mirrored_filter(IW_TAPS, count)[:, ::2]


def _neighbourhoods(x: Floats, parent: Floats | None) -> Iterator[Doubles]:
    """(9 or 10, rows, columns) for a few rows at a time, of all places but the outermost."""
    if parent is not None:
        down, across = (
            interpolation(np.arange(1, n - 1) / 2 - 0.25, m) for n, m in zip(x.shape, parent.shape, strict=True)
        )
        parent = (across @ parent.T).T.astype(np.float32, order="C")
    for top in range(0, len(x) - 2, _ROWS_AT_ONCE):
        part = x[top : top + _ROWS_AT_ONCE + 2]
        near = [view for row in sliding_window_view(part, (len(part) - 2, part.shape[1] - 2)) for view in row]
        yield np.array(near if parent is None else [*near, down[top : top + _ROWS_AT_ONCE] @ parent], np.float64)


class _Band:
    """The reference's side of one band."""

    def __init__(self, x: Floats, parent: Floats | None) -> None:
        self._x = x
        flat = (part.reshape(len(part), -1) for part in _neighbourhoods(x, parent))
        moments = sum(part @ part.T for part in flat) / ((len(x) - 2) * (x.shape[1] - 2))
        values, axes = np.linalg.eigh(moments)
        kept = values > max(IW_RANK_TOLERANCE * values[-1], IW_FLAT)
        self._eigenvalues, whitening = values * kept, (axes[:, kept] / np.sqrt(values[kept] * len(values))).T
        parts = (
            (np.tensordot(whitening, part, 1) ** 2).sum(axis=0).astype(np.float32)
            for part in _neighbourhoods(x, parent)
        )
        self._strength = np.concatenate(list(parts))[_REACH - 1 : 1 - _REACH, _REACH - 1 : 1 - _REACH].copy()
        self._known = np.empty((len(self._strength), 2, self._strength.shape[1]), np.float32)
        _structure(x, x, self._known, True, np.empty_like(self._strength))
        self.is_flat = not kept.any()

    def factor(self, y: Floats) -> float:
        total = lost = 0.0
        for top in range(0, len(self._strength), 4 * _ROWS_AT_ONCE):
            strength = self._strength[top : top + 4 * _ROWS_AT_ONCE]
            losses, weights = np.empty_like(strength), np.empty(strength.shape)
            planes = [own[top : top + len(strength) + WINDOW - 1] for own in (self._x, y)]
            _structure(planes[0], planes[1], self._known[top:], False, losses)
            inner = [np.ascontiguousarray(own[_REACH - 1 : 1 - _REACH, _REACH - 1 : 1 - _REACH]) for own in planes]
            _information(inner[0], inner[1], strength, self._eigenvalues, weights)
            total += np.log(weights, out=weights).sum()
            lost += np.multiply(weights, losses, out=weights).sum()
        return 1 - lost / total if total else math.nan


def prepare_iw_ssim(reference: Picture) -> Callable[[Samples], float]:
    pyramid, scale = Pyramid(reference.samples.shape, 4, IW_TAPS, _growing), 255 / reference.peak
    planes = [band.copy() for band in pyramid.bands(reference.samples, scale)]
    bands, low = list(map(_Band, planes, [*planes[1:], None])), pyramid.levels[-1].copy()
    if any(band.is_flat for band in bands):
        raise UndefinedMetricError("the reference is flat, so IW-SSIM has no information to weigh by")

    def score(plane: Samples) -> float:
        factors = [band.factor(y) for band, y in zip(bands, pyramid.bands(plane, scale), strict=True)]
        return math.prod(map(math.pow, map(abs, [*factors, ssim_means(low, pyramid.levels[-1], 255)[0]]), EXPONENTS))

    return score
