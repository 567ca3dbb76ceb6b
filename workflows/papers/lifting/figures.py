"""SSIM against rate, as in Figures 2 to 4, and the saliency map beside decoded crops, as in Figures 5 to 7."""

import io
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from codec.ltw.spatial.scheme import Scheme
from metrics.bjontegaard import quality_at
from metrics.core.picture import Picture
from metrics.saliency.metric import DEFAULT_MASKING, masking_map
from pipeline.tables.results import Results
from workflows.papers.lifting.tables import ALLOCATIONS, allocation_labels
from workflows.render.content import Plot
from workflows.render.style import INK

_SAMPLES = 100


def ssim_plots(results: Results, shared: dict[str, str]) -> list[Plot]:
    """On the paper's baboon and barbara if the study has them, else on its first image."""
    names = [image.name for image in results.images()]
    images = [shared[name] for name in ("baboon", "barbara") if name in shared] or names[:1]
    labels = allocation_labels(results.study)
    figure = Figure(figsize=(3.4 * (len(images) + 1), 3.2), layout="constrained")
    *panels, differences = figure.subplots(1, len(images) + 1)
    for panel, image in zip(panels, images, strict=True):
        points = {}
        for label in [*map(labels.__getitem__, ALLOCATIONS), *results.study.labels]:
            if label.name not in points and not label.axes:
                curves = results.curves(label.name)
                row = curves.rows([""])[names.index(image), 0]
                order = np.argsort(curves.rate[row])
                points[label.name] = curves.rate[row, order], curves.quality["ssim"][row, order]
                panel.plot(*points[label.name], "o-", label=label.name)
        panel.set(title=image, xlabel="rate, bpp", ylabel="SSIM")
        plain, salient = (points[labels[name].name] for name in ALLOCATIONS[1:])
        if np.isfinite(plain[0]).any():
            rates = np.linspace(np.nanmin(plain[0]), np.nanmax(plain[0]), _SAMPLES)
            before, after = (quality_at(rate[None], ssim[None], rates)[0] for rate, ssim in (plain, salient))
            differences.plot(rates, 100 * (after - before), label=image)
    differences.axhline(0, color=INK, linewidth=0.8)
    differences.set(title="What saliency adds", xlabel="rate, bpp", ylabel="Δ2 of SSIM, hundredths")
    for panel in (panels[0], differences):
        if panel.get_legend_handles_labels()[0]:
            panel.legend()
    return [Plot("lifting_ssim", "After Figures 2 to 4: SSIM against rate.", figure)]


def _samples(png: bytes) -> NDArray[Any]:
    return np.asarray(Image.open(io.BytesIO(png)))


def saliency_plots(results: Results) -> list[Plot]:
    crops, labels = results.table("crops"), allocation_labels(results.study)
    if crops is None:
        return []
    masking = Scheme.of(labels["saliency"].constants).masking or DEFAULT_MASKING
    plots: list[Plot] = []
    for image, rows in crops[crops["png"].notna()].groupby("image", sort=False):
        originals = rows.loc[rows["label"].isna(), "png"]
        if originals.empty:
            continue
        original = _samples(originals.iloc[0])
        decoded = [row for name in ALLOCATIONS for row in rows[rows["label"] == labels[name].name].itertuples()]
        figure = Figure(figsize=(2.1 * (2 + len(decoded)) + 0.6, 2.5), layout="constrained")
        saliency_panel, *panels = figure.subplots(1, 2 + len(decoded))
        tiles = [("original", original), *((f"{row.label}, {row.bpp:.3f} bpp", _samples(row.png)) for row in decoded)]
        for panel, (title, samples) in zip(panels, tiles, strict=True):
            panel.imshow(samples, cmap="gray", vmin=0, vmax=255, interpolation="none")
            panel.set_title(title)
        saliency = 1 / masking_map(Picture(original, 255), masking)
        drawn = saliency_panel.imshow(saliency, cmap="magma", norm=LogNorm(), interpolation="none")
        saliency_panel.set_title("saliency μ")
        figure.colorbar(drawn, ax=saliency_panel, location="left", shrink=0.8, format="%g")
        for panel in (saliency_panel, *panels):
            panel.set_axis_off()
        caption = (
            f"The saliency map (Eq. 4) of the busiest part of {image}, and that part under each allocation. Errors "
            "count most where the map is bright; where it is dark, the saliency allocation takes larger steps."
        )
        plots.append(Plot(f"lifting_saliency_{len(plots) + 1}", caption, figure))
    return plots
