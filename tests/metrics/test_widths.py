import os
import subprocess
import sys

from metrics.core.compiling.simd import WIDE

SCRIPT = """
import sys
import numpy as np
from metrics.core.compiling import simd
from functools import partial
simd.WIDE = int(sys.argv[1])
simd.wide_zeros = partial(simd.aligned_zeros, lanes=simd.WIDE)
from evalpipe import Picture, get_metric
x = np.random.default_rng(1).integers(0, 256, (181, 333), np.uint8)
print([get_metric(name).prepare(Picture(x, 255))(x & 0xF4) for name in ("ms_ssim", "psnr_hvs_m")])
assert sys.modules["metrics.ssim.kernels"].WIDE == sys.modules["metrics.hvs.metric"].WIDE == simd.WIDE
"""


def test_eight_and_sixteen_lanes_give_the_same_bits(tmp_path):
    """LLVM compiles either width for any CPU."""
    own = subprocess.check_output([sys.executable, "-c", SCRIPT, str(WIDE)])
    apart = os.environ | {"EVALPIPE_KERNEL_CACHE": str(tmp_path / "kernels")}
    assert subprocess.check_output([sys.executable, "-c", SCRIPT, str(24 - WIDE)], env=apart) == own
