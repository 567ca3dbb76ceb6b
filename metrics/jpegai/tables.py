"""The constants of NLPD, as IQA-pytorch has them, and of IW-SSIM."""

import numpy as np

NLPD_TAPS = np.array([0.05, 0.25, 0.4, 0.25, 0.05])
NLPD_LEVELS = np.array(
    [
        [0.0248, 0.1011, 0.1493, 0.1460, 0.1015],
        [0.0185, 0.0757, 0.1986, 0.1846, 0.0837],
        [0.0179, 0.0477, 0.2138, 0.2243, 0.0467],
        [0.0191, 0, 0.2503, 0.2616, 0],
        [0.0220, 0, 0.2598, 0.2552, 0],
        [0.2782, 0, 0.2215, 0.0717, 0],
    ]
)
"""What a band is divided by: a constant, and the weights of the magnitudes above, left, right and below."""

IW_TAPS = np.array([1, 4, 6, 4, 1]) * 2**0.5 / 16
IW_NOISE = 0.4
IW_FLAT = 1e-15
IW_RANK_TOLERANCE = 1e-10
"""Directions in which the neighbourhoods vary by less than this share of the most are taken to carry nothing."""
