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

Frame = dict[str, float | None]


class Ffmpeg(NamedTuple):
    path: str
    version: str
    is_right_on_odd_sizes: bool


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


@cache
def _examined(program: str) -> Ffmpeg | None:
    """Some builds of libvmaf are points off where a row is not whole vectors, so a picture of that kind is tried."""
    said = subprocess.run([program, "-filters"], capture_output=True, text=True, errors="replace", check=False)
    if not re.search(r"\slibvmaf\s", said.stdout):
        return None
    rows, columns = np.indices((3 * 61, 97))
    with tempfile.TemporaryDirectory(prefix="evalpipe-") as name:
        (samples := (rows * columns // 7 + columns**2 // 5) % 200 + 20).astype(np.uint8).tofile(Path(name, REFERENCE))
        ((samples + np.roll(samples, 1, 1)) // 2).astype(np.uint8).tofile(Path(name, DISTORTED))
        library, (frame,) = run_filter(program, Path(name), "yuv444p", (97, 61), ["vmaf"])
    found = re.search(r"ffmpeg version (\S+)", said.stderr)
    version = f"FFmpeg {found[1] if found else 'of unknown version'}, libvmaf {library}"
    return Ffmpeg(program, version, abs((frame["vmaf"] or 0) - _PROBE_VMAF) < 0.01)


def find_ffmpeg(metric: str) -> Ffmpeg:
    for program in filter(None, (bundled_ffmpeg(), shutil.which("ffmpeg"))):
        if found := _examined(program):
            return found
    raise InputError(f"{metric} needs an FFmpeg that has the filter libvmaf, and there is none here. {INSTALL}")
