"""CPU time for the BD-rate and BD-quality of a pair of 15-point curves: compiled batches against a loop over SciPy."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from benchmarks.timing import cpu_seconds
from metrics.bjontegaard import compare_batch, mean_quality
from metrics.bjontegaard.kernels import Floats

CURVES, POINTS, SCIPY_PAIRS = 50_000, 15, 100


def scipy_gap(x: Floats, y: Floats) -> float:
    """The mean of the second row's model less the first's, where both are defined."""
    low, high = x[:, 0].max(), x[:, -1].min()
    anchor, test = (PchipInterpolator(*curve).integrate(low, high) for curve in zip(x, y, strict=True))
    return float((test - anchor) / (high - low))


def main() -> None:
    rate = np.geomspace(0.03, 4, POINTS) * np.random.default_rng(0).uniform(0.9, 1.1, (CURVES, POINTS))
    quality = 35 + 4 * np.log(rate) + np.linspace(1, 2, CURVES)[:, None] * rate
    log_rate, tests = np.log(rate), np.arange(CURVES)
    anchors = tests[::-1]

    def with_scipy() -> list[tuple[float, float]]:
        pairs = ([anchors[pair], tests[pair]] for pair in range(SCIPY_PAIRS))
        return [(scipy_gap(quality[rows], log_rate[rows]), scipy_gap(log_rate[rows], quality[rows])) for rows in pairs]

    expected = 100 * np.expm1(np.array(with_scipy())[:, 0])
    np.testing.assert_allclose(compare_batch(rate, quality, anchors, tests).bd_rate_percent[:SCIPY_PAIRS], expected)
    plain = cpu_seconds(with_scipy) / SCIPY_PAIRS
    whole = cpu_seconds(lambda: compare_batch(rate, quality, anchors, tests)) / CURVES
    ranged = cpu_seconds(lambda: compare_batch(rate, quality, anchors, tests, rate_range=(0.5, 1))) / CURVES
    area = cpu_seconds(lambda: mean_quality(rate, quality, 0.5, 1)) / CURVES
    print(f"SciPy, two measures            {plain * 1e6:7.1f} µs a pair")
    print(f"compare_batch, four measures   {whole * 1e6:7.1f} µs a pair ({plain / whole:.0f} times faster)")
    print(f"compare_batch, 0.5 to 1 bpp    {ranged * 1e6:7.1f} µs a pair")
    print(f"mean_quality, 0.5 to 1 bpp     {area * 1e6:7.1f} µs a curve")


if __name__ == "__main__":
    main()
