"""Finding an FFmpeg that has libvmaf, and running it on raw planes."""

import json
import re
import shutil
import subprocess
import tempfile
from collections.abc import Collection
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

from metrics.core.errors import InputError

INSTALL = "Install it with pip install 'evalpipe[vmaf]', on the workers too, or put such an FFmpeg first on PATH."
# What each part of libvmaf is called in the filter's options. The settings are those of AOM's test conditions.
MODELS = {"vmaf": r"version=vmaf_v0.6.1\:name=vmaf", "vmaf_neg": r"version=vmaf_v0.6.1neg\:name=vmaf_neg"}
FEATURES = {
    "psnr": r"name=psnr\:reduced_hbd_peak=true\:min_sse=0.5",
    "ciede": "name=ciede",
    "ssim": r"name=float_ssim\:scale=1\:enable_db=true\:clip_db=true",
    "ms_ssim": r"name=float_ms_ssim\:enable_db=true\:clip_db=true",
    "psnr_hvs": "name=psnr_hvs",
    "cambi": "name=cambi",
}
REFERENCE, DISTORTED = "reference.yuv", "distorted.yuv"
_PROBE_VMAF = 37.71571
_WHOLE_VECTORS = 32
_WIDE = 512

Frame = dict[str, float | None]


class Ffmpeg(NamedTuple):
    path: str
    version: str
    is_right_on_odd_sizes: bool
    is_right_on_deep_edges: bool

    def vmaf_fault(self, width: int, height: int, bits: int) -> str | None:
        """Why its VMAF of such a picture cannot be trusted on this CPU."""
        if not self.is_right_on_odd_sizes and (width | height) % _WHOLE_VECTORS:
            return f"{self.version} gave a wrong VMAF for a test picture of odd size: use that of evalpipe[vmaf]"
        # The AVX2 code for deep samples spoils a last column that is alone in its vector, by up to 1.3 points. In a
        # wide picture that column lies in the border that VMAF leaves out.
        if not self.is_right_on_deep_edges and bits > 8 and width % _WHOLE_VECTORS in (1, 2) and width < _WIDE:
            return (
                f"on this CPU, {self.version} gives a wrong VMAF above 8 bits at a width of {width}: crop two "
                "columns, or score on a CPU with AVX-512"
            )
        return None


def bundled_ffmpeg() -> str | None:
    """That of the extra `vmaf`, or the one that IMAGEIO_FFMPEG_EXE names in its place."""
    if not find_spec("imageio_ffmpeg"):
        return None
    from imageio_ffmpeg import get_ffmpeg_exe

    try:
        return shutil.which(str(get_ffmpeg_exe()))
    except RuntimeError:
        return None


def run_filter(
    program: str, folder: Path, layout: str, size: tuple[int, int], parts: Collection[str]
) -> tuple[str, list[Frame]]:
    """libvmaf's version, and its figures for each frame of `DISTORTED` against the one of `REFERENCE`.

    The reference is repeated, so there is no motion, and each frame scores as it would alone.
    """
    raw = ["-f", "rawvideo", "-pix_fmt", layout, "-s", "{}x{}".format(*size), "-i"]
    models, features = ("|".join(text for name, text in own.items() if name in parts) for own in (MODELS, FEATURES))
    graph = f"libvmaf=model='{models}':feature='{features}':log_fmt=json:log_path=scores.json"
    command = [program, "-nostdin", "-v", "error", "-filter_complex_threads", "1", *raw, DISTORTED, *raw, REFERENCE]
    done = subprocess.run([*command, "-lavfi", graph, "-f", "null", "-"], cwd=folder, capture_output=True, check=False)
    if done.returncode or not (folder / "scores.json").exists():
        said = " ".join(done.stderr.decode(errors="replace").split())[:300]
        raise InputError(f"libvmaf failed in {program}, with status {done.returncode}: {said}")
    # Some versions write C's nan and inf.
    log = json.loads(re.sub(r"-?\b(nan|inf)\b", "null", (folder / "scores.json").read_text()))
    return log["version"], [frame["metrics"] for frame in log["frames"]]


def _probe(program: str, bits: int) -> tuple[str, bool]:
    """libvmaf's version, and whether it agrees with its plain C code where a row is not whole vectors."""
    rows, columns = np.indices((3 * 61, 97))
    samples = (rows * columns // 7 + columns**2 // 5) % 200 + 20
    layout, kind = ("yuv444p", "u1") if bits == 8 else (f"yuv444p{bits}le", "<u2")
    with tempfile.TemporaryDirectory(prefix="evalpipe-") as name:
        for file, own in ((REFERENCE, samples), (DISTORTED, (samples + np.roll(samples, 1, 1)) // 2)):
            (own << bits - 8).astype(kind).tofile(Path(name, file))
        library, (frame,) = run_filter(program, Path(name), layout, (97, 61), ["vmaf"])
    return library, abs((frame["vmaf"] or 0) - _PROBE_VMAF) < 0.01


@cache
def _examined(program: str) -> Ffmpeg | None:
    said = subprocess.run([program, "-filters"], capture_output=True, text=True, errors="replace", check=False)
    if not re.search(r"\slibvmaf\s", said.stdout):
        return None
    (library, on_odd_sizes), (_, on_deep_edges) = _probe(program, 8), _probe(program, 10)
    found = re.search(r"ffmpeg version (\S+)", said.stderr)
    version = f"FFmpeg {found[1] if found else 'of unknown version'}, libvmaf {library}"
    return Ffmpeg(program, version, on_odd_sizes, on_deep_edges)


def find_ffmpeg(metric: str) -> Ffmpeg:
    for program in filter(None, (bundled_ffmpeg(), shutil.which("ffmpeg"))):
        if found := _examined(program):
            return found
    raise InputError(f"{metric} needs an FFmpeg that has the filter libvmaf, and there is none here. {INSTALL}")
