import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import numpy as np
from evalpipe import Picture, get_metric
x = np.random.default_rng(1).integers(0, 256, (181, 333), np.uint8)
print([get_metric(name).prepare(Picture(x, 255))(x & 0xF4) for name in ("ms_ssim", "psnr_hvs_m")])
"""


def test_sixteen_lanes_in_halves_give_the_same_bits():
    if "avx512f" not in Path("/proc/cpuinfo").read_text():
        pytest.skip("this CPU always takes them in halves")
    narrow = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
    whole, halves = (
        subprocess.check_output([sys.executable, "-c", SCRIPT], env=os.environ | one) for one in ({}, narrow)
    )
    assert whole == halves
