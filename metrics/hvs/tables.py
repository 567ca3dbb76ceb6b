"""The tables of PSNR-HVS and PSNR-HVS-M, indexed [vertical frequency, horizontal frequency]."""

import numpy as np

# ITU-T T.81, Table K.1.
_JPEG_LUMINANCE = np.array(
    [
        [16, 11, 10, 16, 24, 40, 51, 61],
        [12, 12, 14, 19, 26, 58, 60, 55],
        [14, 13, 16, 24, 40, 57, 69, 56],
        [14, 17, 22, 29, 51, 87, 80, 62],
        [18, 22, 37, 56, 68, 109, 103, 77],
        [24, 35, 55, 64, 81, 104, 113, 92],
        [49, 64, 78, 87, 103, 121, 120, 101],
        [72, 92, 95, 98, 112, 100, 103, 99],
    ]
)

# The authors' program holds both to six decimals.
CSF = np.round(25.73509 / _JPEG_LUMINANCE, 6)
MASK = np.round((10 / _JPEG_LUMINANCE) ** 2, 6)
