"""A metric is a plain function of two pictures. Higher is better."""

import numpy as np
from scipy.ndimage import gaussian_gradient_magnitude

from evalpipe import Picture


def edge_psnr(reference: Picture, distorted: Picture) -> float:
    """The PSNR of the luma's gradient magnitude, in dB."""
    edges = [gaussian_gradient_magnitude(picture.luma().samples.astype(float), 1) for picture in (reference, distorted)]
    error = np.mean((edges[0] - edges[1]) ** 2)
    return float(10 * np.log10(reference.peak**2 / error)) if error else float("inf")
