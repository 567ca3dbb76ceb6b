"""What each built-in codec and metric gives on a few small pictures, and the stored outputs that it must equal.

Those of version 1 were made by release 0.1.0, as far as it had the codec, the metric and the kind of picture.
"""

import hashlib
import json
import re
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image

from codec import get_codec
from metrics import Picture, PixelFormat, YuvPicture, get_metric
from metrics.core.yuv.scorer import scorer_for

STORED = Path(__file__).with_name("outputs")
PHOTOS = Path(__file__).parents[2] / "workflows" / "photos"

COPY = ["cp", "{input}", "{stream}"], ["cp", "{stream}", "{output}"]
PARAMETERS = {
    "ltw": [
        {"step": 9.0, "xi": 0.25, "delta": 0.4},
        {"step": 30.0, "xi": -0.1, "delta": 0.5, "csf": "2017"},
        {"step": 12.0, "csf": "2013", "two_contexts": True, "sign_coding": False},
        {"q": 1.5, "rplanes": 3.0},
        {"bpp": 6.0, "quantizer": "usq"},
        {"step": 10.0, "xi": "auto"},
        {"step": 10.0, "qpa": True},
        {"step": 10.0, "allocation": "variance"},
        {"step": 10.0, "transform": "adaptive"},
        {"step": 10.0, "transform": "adaptive", "allocation": "saliency"},
    ],
    "jpeg": [{}, {"quality": 30, "subsampling": 444, "optimize": False}, {"progressive": True}],
    "jpeg2000": [{"bpp": 1.0}, {"bpp": 2.0, "wavelet": "5/3", "comment": False, "color_transform": False}],
    "htj2k": [{"step": 0.02}, {"step": 0.0}],
    "webp": [{"quality": 60}, {"quality": 20, "lossless": True, "method": 1}],
    "avif": [{"quality": 50, "speed": 9}, {"quality": 70, "speed": 9, "subsampling": 420}],
    "jxl": [{"distance": 2.0, "effort": 3}, {"distance": 0.0, "effort": 2}],
    "hevc": [{"qp": 30, "preset": "fast"}, {"qp": 25, "preset": "fast", "qpa": True, "subsampling": 444}],
    "command": [
        {"encode": COPY[0], "decode": COPY[1], "input_format": name} for name in ("pnm", "ppm", "y4m", "y4m420")
    ],
}


def pictures():
    """Oblong, with odd sides. The smallest suits the CUDA simulator."""
    camera, coffee = (np.asarray(Image.open(PHOTOS / f"{name}.png")) for name in ("camera", "coffee"))
    deep = coffee[100:145, 200:267].astype(int) * 4 + coffee[:45, :67] % 4
    return {
        "tiny": Picture(camera[120:131, 230:243], 255),
        "grey": Picture(camera[60:237, 180:361], 255),
        "colour": Picture(coffee[50:231, 150:417], 255),
        "deep": Picture(deep, 1023),
        "planes": YuvPicture([deep[..., 1], deep[::2, ::2, 0], deep[::2, ::2, 2]], PixelFormat("420", 10)),
    }


def distorted(picture):
    """Blurred and made coarser, in integers."""
    samples, step = picture.samples.astype(int), (picture.peak + 1) // 32
    blurred = (2 * samples + np.roll(samples, 1, 0) + np.roll(samples, 1, 1)) // 4
    return Picture(blurred // step * step + step // 2, picture.peak).samples


def digest(content):
    return hashlib.sha256(content.astype("<u2").tobytes() if isinstance(content, np.ndarray) else content).hexdigest()[
        :16
    ]


def _content(picture):
    return (
        np.concatenate([one.ravel() for one in picture.arrays]) if isinstance(picture, YuvPicture) else picture.samples
    )


def library(name):
    """What the codec's outputs rest on beside our code. libjxl's also depend on the processor's vector unit."""
    if name in ("ltw", "command"):
        return ""
    codec = get_codec(name)
    text = codec.version(codec.check(PARAMETERS[name][0])).rpartition(", ")[0]
    if name == "jxl":
        stream = imagecodecs.jpegxl_encode(pictures()["colour"].samples, distance=2, effort=3, numthreads=1)
        text += f", {digest(stream)}, {digest(imagecodecs.jpegxl_decode(stream))}"
    return text


def codec_outputs(name):
    codec, found = get_codec(name), {}
    for kind, picture in pictures().items():
        for given in PARAMETERS[name]:
            params, key = codec.check(given), f"{kind} {json.dumps({k: v for k, v in given.items() if v not in COPY})}"
            try:
                stream = codec.encode(picture, params)
                found[key.replace('"', "")] = f"{digest(stream)} {digest(_content(codec.decode(stream, params)))}"
            except ValueError:
                found[key.replace('"', "")] = None
    if codec.ladder_points:
        points = codec.sweep(
            pictures()["grey"], [codec.check({"delta": delta}) for delta in (0.3, 0.5)], [get_metric("psnr")]
        )
        found["ladder"] = " ".join(f"{point.size_bytes}:{point.scores.values['psnr']:.6f}" for point in points)
    return found


def metric_outputs(name):
    metric, found = get_metric(name), {}
    for kind, picture in pictures().items():
        if isinstance(picture, YuvPicture):
            other = YuvPicture(list(map(distorted, picture.planes)), picture.pixel_format)
        else:
            other = Picture(distorted(picture), picture.peak)
        found[kind] = scorer_for(picture, [metric]).score_picture(other).values.get(name)
    return found


def conversion_outputs():
    found = {}
    for own in map(
        PixelFormat,
        ("420", "420", "422", "444", "400"),
        (8, 10, 12, 8, 16),
        ("bt709", "bt601", "bt2020", "bt709", "bt601"),
        ("limited", "full", "limited", "full", "limited"),
        ("left", "center", "topleft", "left", "left"),
    ):
        planes = YuvPicture.from_picture(pictures()["colour"], own)
        found[str(own)] = " ".join(map(digest, [*planes.arrays, planes.converted(255, 3).samples]))
    return found


def stored_file(name, number):
    return STORED / f"{name}-{number}.json"


def stored(name, number):
    """The outputs of a version, by the library that they were made with."""
    path = stored_file(name, number)
    return json.loads(path.read_text()) if path.exists() else {}


def store(name, number, with_library, outputs):
    """Cases that are stored already stay as they are."""
    known = stored(name, number)
    known[with_library] = outputs | known.get(with_library, {})
    stored_file(name, number).write_text(json.dumps(known, indent=1) + "\n")


def moved(name, expected, found):
    """The cases that differ: in any byte, or in a score by more than docs/reference/metrics.md allows."""
    allowed = 1e-3 if "hvs" in name else 5e-5 if "ssim" in name else 1e-6 if re.fullmatch(r"d\d", name) else 1e-4
    own = {"ssimulacra2": 0.2, "butteraugli_max": 1e-3, "butteraugli_3norm": 2e-4, "jpegai_nlpd": 1e-5}
    allowed = own.get(name, allowed)

    def same(old, new):
        numbers = isinstance(old, float) and isinstance(new, float)
        return abs(new - old) <= allowed * (old if re.fullmatch(r"d\d", name) else 1) if numbers else old == new

    return [
        f"{case}: {old} became {found.get(case)}" for case, old in expected.items() if not same(old, found.get(case))
    ]
