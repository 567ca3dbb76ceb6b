"""The step map that a scheme asks for. It depends on the picture alone, and so serves every rate."""

from collections.abc import Callable, Sequence

import numpy as np

from codec.ltw.spatial.code_blocks import BLOCK_LEVELS, BLOCK_SIDE
from codec.ltw.spatial.scheme import Scheme
from codec.ltw.spatial.step_map import BAND_UNITS_PER_OCTAVE, QP_PER_OCTAVE, StepMap
from codec.ltw.transform.layout import Layout
from metrics.core.color import ycbcr_planes
from metrics.core.lifting.transform import level_means
from metrics.core.picture import Picture
from metrics.saliency.metric import masking_map
from metrics.wpsnr.qpa import block_weights, chroma_offset, default_block, qp_offsets


def step_map(
    picture: Picture, layout: Layout, scheme: Scheme, subband_weights: Callable[[int], Sequence[float]]
) -> StepMap:
    """Steps go with 1/√weight. `subband_weights` gives those of a channel, and is called only if they are needed."""
    bands = np.zeros((picture.channels, len(layout.bands) - 1))
    if scheme.allocation in ("weights", "saliency"):
        weights = np.array([subband_weights(channel)[1:] for channel in range(picture.channels)])
        bands -= BAND_UNITS_PER_OCTAVE / 2 * np.log2(weights)
    side, blocks = 0, np.zeros((0, 0), np.int64)
    if scheme.masking:
        # μ = 1/α, with α averaged over the block as in Eq. 5 of Cagnazzo and Pesquet-Popescu.
        alpha = level_means(masking_map(picture, scheme.masking), BLOCK_LEVELS)[-1]
        side, blocks = BLOCK_SIDE, qp_offsets(1 / alpha)
    elif scheme.qpa:
        luma, *chromas = ycbcr_planes(picture) if picture.channels == 3 else (picture,)
        side, blocks = default_block(luma), qp_offsets(block_weights(luma))
        for channel, chroma in enumerate(chromas, 1):
            bands[channel] += BAND_UNITS_PER_OCTAVE // QP_PER_OCTAVE * chroma_offset(luma, chroma)
    band_offsets, block_offsets = (np.clip(np.rint(array), -127, 127).astype(np.int8) for array in (bands, blocks))
    return StepMap(band_offsets, side, block_offsets)
