"""An image's QP adaptation, as a summary, a table and a figure."""

from typing import Any

import numpy as np

from metrics.core.color import ycbcr_planes
from metrics.core.picture import Picture
from metrics.wpsnr import qpa

_MAX_DRAWN_SIDE = 1024


class QpMap:
    def __init__(self, picture: Picture, block: int | None) -> None:
        self.luma = picture.luma()
        self.block = min(block or qpa.default_block(picture), max(picture.width, picture.height))
        self.weights = qpa.block_weights(self.luma, self.block)
        self.offsets = qpa.qp_offsets(self.weights)
        chroma = zip(("Cb", "Cr"), ycbcr_planes(picture)[1:], strict=True) if picture.channels == 3 else ()
        self.chroma_offsets = {name: qpa.chroma_offset(self.luma, plane) for name, plane in chroma}
        self._rows = [*range(0, picture.height, self.block), picture.height]
        self._columns = [*range(0, picture.width, self.block), picture.width]

    def summary(self) -> list[tuple[str, str]]:
        rows, columns = self.weights.shape
        return [
            ("blocks", f"{columns}x{rows}, of side {self.block}"),
            ("weights", f"{self.weights.min():.3f} to {self.weights.max():.3f}"),
            ("QP offsets", f"{self.offsets.min():+d} to {self.offsets.max():+d}"),
            *((f"{name} QP offset", f"{offset:+d}") for name, offset in self.chroma_offsets.items()),
        ]

    def csv(self) -> str:
        """A line for each block, in raster order. The chroma offsets, which add to the block's, are the same in all."""
        header = ["x", "y", "width", "height", "weight", "lambda_factor", "qp_offset"]
        lines = [",".join(header + [f"{name.lower()}_qp_offset" for name in self.chroma_offsets])]
        factors = qpa.lambda_factors(self.weights)
        for (row, column), weight in np.ndenumerate(self.weights):
            (x, right), (y, bottom) = self._columns[column : column + 2], self._rows[row : row + 2]
            cells = x, y, right - x, bottom - y, f"{weight:.9g}", f"{factors[row, column]:.9g}"
            lines.append(",".join(map(str, (*cells, self.offsets[row, column], *self.chroma_offsets.values()))))
        return "\n".join(lines) + "\n"

    def drawing(self, title: str, kind: Any) -> bytes:
        """The luma beside its offsets, as a "png", "svg" or "pdf" file."""
        from matplotlib import colormaps
        from matplotlib.figure import Figure
        from matplotlib.ticker import MaxNLocator

        from workflows.render.style import figure_bytes, figure_style

        width, height = self.luma.width, self.luma.height
        reach = max(int(np.abs(self.offsets).max()), 1)
        skip = -(-max(width, height) // _MAX_DRAWN_SIDE)
        chroma = "".join(f", {name} {offset:+d}" for name, offset in self.chroma_offsets.items())
        with figure_style():
            figure = Figure(figsize=(11, 0.8 + np.clip(4.7 * height / width, 2, 7)), layout="compressed")
            left, right = figure.subplots(1, 2, sharex=True, sharey=True)
            shown = self.luma.samples[::skip, ::skip]
            left.imshow(shown, cmap="gray", vmin=0, vmax=self.luma.peak, extent=(0, width, height, 0))
            colors = colormaps["RdBu_r"].resampled(2 * reach + 1)
            limits: dict[str, Any] = {"vmin": -reach - 0.5, "vmax": reach + 0.5}
            mesh = right.pcolormesh(self._columns, self._rows, self.offsets, cmap=colors, rasterized=True, **limits)
            left.set(title=title, ylim=(height, 0))
            right.set(title=f"Blocks of {self.block}x{self.block}{chroma}", aspect="equal")
            for axes in (left, right):
                axes.grid(visible=False)
            figure.colorbar(mesh, ax=right, ticks=MaxNLocator(integer=True), label="QP offset (negative: finer steps)")
        return figure_bytes(figure, kind)
