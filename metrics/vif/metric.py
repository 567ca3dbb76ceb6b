"""Visual information fidelity (Sheikh and Bovik 2006), in the wavelet domain and in the authors' pixel-domain form."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from itertools import combinations_with_replacement

import numpy as np

from metrics.core.base import Metric, UndefinedMetricError, require_side
from metrics.core.compiling.simd import LANES, Floats, aligned_zeros, with_slack
from metrics.core.picture import Picture, Samples
from metrics.core.versions.declared import Version
from metrics.ssim.kernels import gross_shift
from metrics.vif import tables
from metrics.vif.kernels import (
    FILTERS,
    LINES,
    REACH_VECTORS,
    WINDOWS,
    Doubles,
    correlate,
    information,
    subtract,
    window_moments,
)

_MARGIN = tables.LO.shape[0] // 2
# On an even ramp a subband is constant, and a variance below this share of its square is only float32's rounding.
_ROUNDING = 1e-6


def _vectors(count: int) -> int:
    return -(-count // LANES)


class _Plane:
    """Samples inside a margin that is wide enough for mirroring, and for vectors that overshoot the end of a row."""

    def __init__(self, height: int, width: int) -> None:
        self.height, self.width = height, width
        self.pitch = 1 + _vectors(width) + tables.BLOCK + REACH_VECTORS
        self._whole = aligned_zeros(height + 2 * _MARGIN, self.pitch).reshape(-1, self.pitch * LANES)
        self._flat = self._whole.ravel()
        self.samples = self._whole[_MARGIN:-_MARGIN, LANES : LANES + width]
        self.scratch = aligned_zeros(LINES, self.pitch)

    def starting(self, offset: int = 0) -> Floats:
        """The flat array from the vector that holds the sample at (offset, offset), in its lane `offset % LANES`."""
        return self._flat[((_MARGIN + offset) * self.pitch + 1 + offset // LANES) * LANES :]

    def mirror(self) -> None:
        """Fill the margin, without repeating the edge."""
        for lines, first, count in ((self._whole.T, LANES, self.width), (self._whole, _MARGIN, self.height)):
            last = first + count - 1
            lines[first - _MARGIN : first] = lines[first + _MARGIN : first : -1]
            lines[last + 1 : last + 1 + _MARGIN] = lines[last - 1 : last - 1 - _MARGIN : -1]


class _Pyramid:
    """A base plane and those filtered from it, which keep their memory from one image to the next."""

    def __init__(self, height: int, width: int) -> None:
        self.base = _Plane(height, width)
        self._planes: dict[tuple[str, _Plane], _Plane] = {}

    def filter(self, name: str, source: _Plane, *, mirrored: bool) -> _Plane:
        """At every position of a source whose margin is `mirrored`, else only where the filter lies inside."""
        taps, step = FILTERS[name]
        if (name, source) not in self._planes:
            lost = 0 if mirrored else len(taps) - 1
            self._planes[name, source] = _Plane(*(-(-(side - lost) // step) for side in source.samples.shape))
        target = self._planes[name, source]
        offset = -(len(taps) // 2) if mirrored else 0
        number, start = list(FILTERS).index(name), source.starting(offset)
        outputs = target.starting(), target.pitch, target.height, _vectors(target.width)
        correlate(number, start, offset % LANES, source.pitch, *outputs, source.scratch)
        return target


class _Channel:
    """The reference's side of one subband or scale: `shape` windows, of which the first starts at (offset, offset)."""

    def __init__(self, x: _Plane, name: str, offset: int, shape: tuple[int, int]) -> None:
        window = WINDOWS[name]
        self._number, self._offset, self._x = list(WINDOWS).index(name), offset, x.starting(offset)
        self._shape = rows, width = shape
        self._model = aligned_zeros(rows, 3, _vectors(width))
        self._eigenvalues = aligned_zeros(window.eigenvalues)

    def moments(self, x: _Plane) -> tuple[Doubles, Doubles]:
        """The reference's mean and variance in each window."""
        window = list(WINDOWS.values())[self._number]
        sums = np.empty((2, *self._shape))
        start, scratch = self._x[self._offset % LANES :], np.empty((4, x.width))
        window_moments(start, x.pitch, window.taps, window.step, sums, scratch)
        sums /= window.taps.sum() ** 2
        return sums[0], sums[1] - sums[0] ** 2

    def fit(self, mean: Doubles, variance: Doubles, strength: Doubles, eigenvalues: Doubles, zeros: _Plane) -> float:
        """Set the source model, and return the information in the reference. A variance of 0 marks a flat window."""
        items = self._model.reshape(len(mean), 3, -1)[..., : mean.shape[1]]
        items[:, 0], items[:, 2] = mean, strength
        np.divide(1, variance, out=items[:, 1], where=variance > 0)
        self._eigenvalues[:] = eigenvalues[:, None]
        # From the same kernel as the distorted image's, so that an equal image scores exactly 1.
        whole = self.information(zeros)
        items[:, 2] *= variance > 0
        return whole

    def information(self, d: _Plane) -> float:
        """What gets through to the distorted image, in nats, given the same plane of the difference."""
        sums, planes = np.zeros(LANES), (self._x, d.starting(self._offset), self._offset % LANES, d.pitch)
        information(self._number, *planes, self._model, self._eigenvalues, d.scratch, sums)
        return float(sums.sum())


class _Fidelity(Metric):
    """The information that the distorted image keeps, over that in the reference."""

    least_side: int

    @abstractmethod
    def planes(self, pyramid: _Pyramid) -> Iterator[tuple[int, _Plane]]:
        """Each subband or scale of the pyramid's base, with its level."""

    @abstractmethod
    def channel(self, level: int, x: _Plane) -> tuple[_Channel, float]:
        """The channel of one of the reference's planes, and the information in it."""

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        require_side(reference, self.name, self.least_side)
        scale = 255 / reference.peak
        source = _Pyramid(reference.height, reference.width)
        # Neither form sees the mean, or a shift of it, and float32 is more precise without them.
        source.base.samples[:] = (reference.samples - np.rint(reference.samples.mean())) * scale
        channels, amounts = zip(*(self.channel(level, x) for level, x in self.planes(source)), strict=True)
        whole = float(sum(amounts))
        if not whole:
            raise UndefinedMetricError(
                f"the reference is flat where {self.name} looks, so it has no information to keep"
            )
        errors = _Pyramid(reference.height, reference.width)
        flat, flatten = reference.samples.ravel(), with_slack(reference.samples, 0)

        def score(distorted: Samples) -> float:
            samples = flatten(distorted)
            shift = gross_shift(flat, samples, reference.peak)
            subtract(samples, flat, shift, reference.width, scale, errors.base.starting(), errors.base.pitch)
            pairs = zip(channels, self.planes(errors), strict=True)
            return float(sum(channel.information(d) for channel, (_, d) in pairs)) / whole

        return score


def _scale_mixture(band: Doubles) -> tuple[Doubles, Doubles]:
    """s^2 of each block, and the eigenvalues of the covariance of all overlapping blocks."""
    block, (height, width) = tables.BLOCK, band.shape
    corners = list(np.ndindex(block, block))
    centred = band - band.mean()
    shifted = [centred[i : height - block + 1 + i, j : width - block + 1 + j] for i, j in corners]
    means = [view.mean() for view in shifted]
    covariance = np.empty((block**2, block**2))
    for i, j in combinations_with_replacement(range(block**2), 2):
        products = np.einsum("ij,ij->", shifted[i], shifted[j]) / shifted[i].size
        covariance[i, j] = covariance[j, i] = products - means[i] * means[j]
    eigenvalues, axes = np.linalg.eigh(covariance)
    kept = eigenvalues > tables.RANK_TOLERANCE * max(eigenvalues[-1], 0)
    blocks = np.stack([band[i::block, j::block] for i, j in corners])
    whitened = np.einsum("ka,kij->aij", axes[:, kept] / np.sqrt(eigenvalues[kept]), blocks)
    return np.einsum("aij,aij->ij", whitened, whitened) / block**2, eigenvalues * kept


class Vif(_Fidelity):
    """Two orientations at four levels of a steerable pyramid, as vector Gaussian scale mixtures."""

    declared = Version(1, first="0408d3dcf7ad65b6")
    name = "vif"
    least_side = 72
    cost = 7e-3

    def planes(self, pyramid: _Pyramid) -> Iterator[tuple[int, _Plane]]:
        low = pyramid.base
        low.mirror()
        for level in range(len(tables.SIDES)):
            low = pyramid.filter("lo" if level else "lo0", low, mirrored=True)
            low.mirror()
            for band in ("band0", "band3"):
                yield level, pyramid.filter(band, low, mirrored=True)

    def channel(self, level: int, x: _Plane) -> tuple[_Channel, float]:
        block, side, border = tables.BLOCK, tables.SIDES[level], tables.BORDER_BLOCKS[level]
        band = x.samples[: x.height // block * block, : x.width // block * block]
        strength, eigenvalues = _scale_mixture(band.astype(np.float64))
        # No window of the remaining blocks reaches past the subband's edge.
        strength = strength[border:-border, border:-border]
        channel = _Channel(x, f"box{side}", block * border + block // 2 - side // 2, strength.shape)
        mean, variance = channel.moments(x)
        variance[variance < tables.VIF_FLAT_SUM / side**2 + _ROUNDING * mean**2] = 0
        return channel, channel.fit(mean, variance, strength, eigenvalues, _Plane(x.height, x.width))


class PixelVif(_Fidelity):
    """Four scales of a Gaussian pyramid, as scalar Gaussian scale mixtures."""

    declared = Version(1, first="0408d3dcf7ad65b6")
    name = "vifp"
    least_side = 41
    cost = 6e-3

    def planes(self, pyramid: _Pyramid) -> Iterator[tuple[int, _Plane]]:
        plane = pyramid.base
        for level, side in enumerate(tables.SIDES):
            if level:
                plane = pyramid.filter(f"gaussian{side}", plane, mirrored=False)
            yield level, plane

    def channel(self, level: int, x: _Plane) -> tuple[_Channel, float]:
        side = tables.SIDES[level]
        channel = _Channel(x, f"gaussian{side}", 0, (x.height - side + 1, x.width - side + 1))
        mean, variance = channel.moments(x)
        variance[variance < tables.VIFP_FLAT_VARIANCE] = 0
        return channel, channel.fit(mean, variance, variance, np.ones(1), _Plane(x.height, x.width))


METRICS = (Vif(), PixelVif())
