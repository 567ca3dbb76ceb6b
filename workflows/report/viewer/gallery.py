"""The pictures of a study's curves, decoded or encoded as they are asked for."""

import io
import math
import threading
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib import colormaps
from PIL import Image

from metrics.core.base import MappedMetric, Metric, require_side
from metrics.core.errors import InputError
from metrics.core.picture import Picture
from metrics.core.yuv.picture import rgb_like
from metrics.registry import get_metric
from pipeline.study.metrics import find_metric
from pipeline.study.model import variant_name
from pipeline.study.sources import SourceImage, load_picture
from pipeline.study.targets import RATE, Aim
from pipeline.tables.nearest import match_for
from pipeline.tables.tracing import Tracer
from pipeline.text.phrases import curve_name
from pipeline.work.matching import shoot
from workflows.report.findings import Findings
from workflows.report.plots import looks
from workflows.report.series import Series, chosen_series

DIFFERENCE = "difference"
_DIFFERENCE_TOP = 32
_MAPPED = ("ssimulacra2", "butteraugli_max")


@dataclass(frozen=True)
class Wish:
    """A curve on an image, at a rate or a score."""

    image: str
    curve: str
    by: str
    at: float


@dataclass(frozen=True)
class Pane:
    facts: dict[str, Any]
    original: Picture
    decoded: Picture


def _png(samples: np.ndarray) -> bytes:
    """With no word of colour in it, so that the browser leaves the values alone."""
    file = io.BytesIO()
    Image.fromarray(samples).save(file, "PNG", compress_level=1)
    return file.getvalue()


def _shown(picture: Picture) -> bytes:
    samples = picture.samples
    return _png(samples if picture.peak == 255 else np.rint(samples * np.float32(255 / picture.peak)).astype(np.uint8))


class Gallery:
    """Any thread may ask. Codecs and metrics are written for one, so the work is done in turn."""

    def __init__(self, found: Findings) -> None:
        self._found, self._study, self._tracer = found, found.results.study, Tracer(found.results)
        self._images = {image.name: image for image in reversed(found.results.run.images)}
        self._series = {split: chosen_series(found, split) for split in found.results.splits}
        self._lock = threading.RLock()
        self._pane = lru_cache(maxsize=12)(self._make_pane)
        self._metric = lru_cache(maxsize=None)(
            lambda name: find_metric(found.metrics[name].reference, self._study.folder)
        )

    def contents(self) -> dict[str, Any]:
        """What there is to choose from."""
        curves = {
            split: [
                {"id": curve_name(one.label, one.variant), "name": one.name, "color": color}
                | {"grey": self._study.label(one.label).color == "luma"}
                for one, (color, _) in zip(own, looks(own), strict=True)
            ]
            for split, own in self._series.items()
        }
        maps = {DIFFERENCE: _DIFFERENCE_TOP} | {name: _mapped(name).map_top for name in _MAPPED}
        return {
            "study": self._study.name,
            "images": [
                one.model_dump(include={"name", "split", "width", "height"}) for one in self._found.results.run.images
            ],
            "curves": curves,
            "measures": [RATE, *self._found.metrics],
            "maps": maps,
        }

    def _image(self, name: str) -> SourceImage:
        if name not in self._images:
            raise InputError(f"the study has no image {name!r}.")
        return self._images[name]

    def _curve(self, image: SourceImage, name: str) -> Series:
        for one in self._series[image.split]:
            if curve_name(one.label, one.variant) == name:
                return one
        raise InputError(f"there is no curve {name!r} on {image.name}.")

    def _metrics(self) -> list[Metric]:
        """Those that can be had here. A login node may lack a program."""
        found = []
        for name in self._found.metrics:
            with suppress(InputError):
                found.append(self._metric(name))
        return found

    def _make_pane(self, wish: Wish) -> Pane:
        image, metrics = self._image(wish.image), self._found.metrics
        if wish.by not in (RATE, *metrics) or not math.isfinite(wish.at) or (wish.by == RATE and wish.at <= 0):
            raise InputError(f"choose a rate above 0, or a score in one of {', '.join(metrics)}.")
        curve, aim = self._curve(image, wish.curve), Aim.at(wish.at, metrics.get(wish.by))
        points = list(self._tracer.points(self._study.label(curve.label), [image.name], [curve.setting]))
        if not (found := points and match_for(self._tracer, points, aim, metrics.get(wish.by, self._study.metrics[0]))):
            raise InputError(f"{curve.name} has no point with {wish.by} on {image.name}.")
        match, nearest = found
        original, is_same = self._tracer.original(nearest), self._tracer.is_same_version(nearest)
        if not (is_same or match.kept):
            raise InputError("its stream is not kept, and the codec has changed since. Run the study again.")
        shot = shoot(match, self._tracer.codec(nearest.label), original, self._metrics())
        bpp = shot.bits / (image.width * image.height)
        reached = bpp if wish.by == RATE else shot.scores.get(wish.by, math.nan)
        notes = [f"off the aim: {match.limit}"] * (not abs(aim.misses({0: reached}).get(0, math.inf)) <= 3)
        notes += ["the codec has changed since the run"] * (not is_same)
        notes += [f"shown at 8 of its {original.bit_depth} bits"] * (original.bit_depth > 8)
        facts = {
            "setting": variant_name(nearest.setting | ({match.parameter: shot.value} if match.parameter else {})),
            "bytes": math.ceil(shot.bits / 8),
            "estimated": nearest.label.rate_is_estimated,
            "bpp": bpp,
            "scores": shot.scores,
            "source": "kept stream" if shot.value in match.kept else "encoded now",
            "notes": notes,
        }
        return Pane(facts, Picture(original.samples, original.peak), shot.decoded)

    def facts(self, wish: Wish) -> dict[str, Any]:
        with self._lock:
            return self._pane(wish).facts

    def original(self, name: str, *, grey: bool) -> bytes:
        return _shown(load_picture(self._image(name), "luma" if grey else "ycbcr", self._study.background))

    def picture(self, wish: Wish, error_map: str = "") -> bytes:
        """The decoded picture as a PNG, or a map of its error."""
        with self._lock:
            pane = self._pane(wish)
            decoded = rgb_like(pane.decoded, pane.original)
            if error_map in _MAPPED:
                require_side(pane.original, error_map, 8)
                shares = _mapped(error_map).error_map(pane.original, decoded) / _mapped(error_map).map_top
            elif error_map:
                errors = np.abs(np.atleast_3d(decoded.samples).astype(np.int32) - np.atleast_3d(pane.original.samples))
                shares = errors.max(axis=2) * np.float32(255 / decoded.peak / _DIFFERENCE_TOP)
            else:
                return _shown(decoded)
        return _png(colormaps["inferno"](shares, bytes=True)[..., :3])


def _mapped(name: str) -> MappedMetric:
    metric = get_metric(name)
    assert isinstance(metric, MappedMetric)
    return metric
