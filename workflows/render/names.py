"""Metrics as papers spell them."""

import re

_WHOLE = {
    "ssimulacra2": "SSIMULACRA2",
    "butteraugli_max": "Butteraugli (max)",
    "butteraugli_3norm": "Butteraugli (3-norm)",
    "ms_ssim_vqmt": "MS-SSIM (VQMT)",
    "vifp": "VIFp",
    "vmaf_neg": "VMAF NEG",
}
_SETS = {"jpegai": "JPEG AI", "aom": "AOM"}
_QUALIFIERS = {"rgb": "RGB", "y": "Y", "cb": "Cb", "cr": "Cr", "u": "U", "v": "V", "ycbcr": "YCbCr", "1411": "14:1:1"}
_QUALIFIERS |= {"ctc": "CTC", "vtm": "VTM", **_SETS}


def built_in_title(name: str) -> str:
    """
    >>> built_in_title("ms_ssim_rgb"), built_in_title("jpegai_psnr_hvs"), built_in_title("aom_ssim_db")
    ('MS-SSIM (RGB)', 'PSNR-HVS (JPEG AI)', 'SSIM (AOM)')
    """
    words = re.sub("_db$", "", name).split("_")
    stem, more = (
        "-".join(word for word in words if word not in _QUALIFIERS),
        [_QUALIFIERS[word] for word in words if word in _QUALIFIERS],
    )
    return _WHOLE.get(name, stem.upper() + f" ({', '.join(more)})" * bool(more))
