"""Why might Table I of the adaptive dead zone paper differ from ours? Each open choice is varied in turn.

python -m benchmarks.papers.adaptive_table1 KODAK_FOLDER takes every second image, and ξ from −0.5 to 0.8 by 0.1.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from codec.ltw.parameters import Settings
from codec.ltw.rate.control import streams
from codec.ltw.stream import Stream
from codec.ltw.sweep.backend import CpuBackend
from metrics.bjontegaard import compare_curves
from metrics.bjontegaard.rational import fit_rational, rational_quality
from metrics.core.picture import Picture
from metrics.registry import get_metric
from pipeline.images.files import read_image
from pipeline.tables.curves import Matrix
from workflows.papers import published
from workflows.render.console import print_table

REFERENCE = 0.375
XIS = [tenths / 10 for tenths in range(-5, 9)]
DELTAS = (0.5, 0.0, 0.1, 0.15, 0.25, 0.75)
FIVE_RATES = np.linspace(0.25, 3, 5)
VIF_RANGE = (0.3, 1.0)

Curve = tuple[Matrix, Matrix]


def curves_at(backend: CpuBackend, xi: float, steps: list[float]) -> Iterator[tuple[str, Curve]]:
    pixels = backend.coder.frame.width * backend.coder.frame.height

    def measure(coded: Iterator[Stream], deltas: tuple[float, ...] = (0.5,)) -> list[Curve]:
        rows = [
            [8 * stream.size_bytes / pixels, *(one.values["vif"] for one in backend.score_deltas(stream, deltas))]
            for stream in coded
        ]
        rate, *scores = np.array(rows).T
        return [(rate, vif) for vif in scores]

    def ladder(csf: str, two_contexts: bool = False) -> Iterator[Stream]:
        return (
            rung.stream
            for rung in streams(backend.coder, Settings(None, None, xi, csf, True, two_contexts=two_contexts))
        )

    def with_coarse_ll(ladder_steps: list[float]) -> Iterator[Stream]:
        """LL goes through the dead zone like any band. Its rate, about 0.003 bpp, stays that of the exact band."""
        low = backend.coder.coefficients[0, backend.coder.layout.bands[0].span]
        exact = low.copy()
        for step in ladder_steps:
            index = np.floor(np.maximum(np.abs(exact) / step + xi, 0))
            low[:] = np.sign(exact) * np.where(index > 0, index - xi + 0.5, 0) * step
            yield backend.coder.code(Settings(step, None, xi, "2017", True).quantizer(step), True)
        low[:] = exact

    base = list(ladder("2017"))
    for delta, curve in zip(DELTAS, measure(iter(base), DELTAS), strict=True):
        yield f"δ = {delta}" + " (the study)" * (delta == 0.5), curve
    for csf in ("2013", "none"):
        yield f"weights {csf}", measure(ladder(csf))[0]
    yield "two contexts", measure(ladder("2017", two_contexts=True))[0]
    fixed = (backend.coder.code(Settings(step, None, xi, "2017", True).quantizer(step), True) for step in steps)
    rate, vif = measure(fixed)[0]
    yield "five fixed steps, PCHIP", (rate, vif)
    model = fit_rational(rate[None], vif[None])
    for name, low, high in (("", rate.min(), rate.max()), (", extrapolated", 0.02, 12)):
        samples = np.geomspace(low, high, 60)
        yield f"five fixed steps, Eq. 5{name}", (samples, rational_quality(model, samples[None])[0])
    yield "LL quantized", measure(with_coarse_ll([stream.quantizer.step for stream in base]))[0]


def best_xis(picture: Picture) -> dict[str, float]:
    backend = CpuBackend(picture, [get_metric("vif")])
    steps = [next(streams(backend.coder, Settings(None, bpp, REFERENCE, "2017", True))).step for bpp in FIVE_RATES]
    reference, rates = dict(curves_at(backend, REFERENCE, steps)), defaultdict(list)
    for xi in XIS:
        for name, curve in curves_at(backend, xi, steps):
            rates[name].append(compare_curves(*reference[name], *curve, quality_range=VIF_RANGE).bd_rate_percent)
    best = {name: XIS[np.nanargmin(np.array(values, float))] for name, values in rates.items()}
    # ξ and ρ act only through their sum, so rounding moves every optimum down by a half.
    return best | {"ρ = 0.5": next(iter(best.values())) - 0.5}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds kodim01.png to kodim23.png")
    folder = parser.parse_args().folder
    theirs = published("adaptive_table1").iloc[::2]
    found = [best_xis(read_image(folder / f"{name}.png").picture.luma()) for name in theirs["image"]]
    paper = theirs["best_xi"].to_numpy()
    rows = []
    for name, ours in {
        "the paper": paper,
        **{name: np.array([one[name] for one in found]) for name in found[0]},
    }.items():
        correlation = f"{np.corrcoef(ours, paper)[0, 1]:+.2f}" if np.ptp(ours) else "n/a"
        figures = (ours.min(), ours.mean(), ours.max(), np.abs(ours - paper).mean())
        rows.append([name, *(f"{figure:.2f}" for figure in figures), correlation])
    print_table([f"best ξ of {len(found)} images", "least", "mean", "most", "mean distance", "correlation"], rows)


if __name__ == "__main__":
    main()
