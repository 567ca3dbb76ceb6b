"""Distorted pictures that wait in a file, so that one call of libvmaf scores them all for all its metrics."""

import shutil
import tempfile
import weakref
from collections.abc import Callable
from functools import partial
from pathlib import Path

from metrics.core.base import UndefinedMetricError
from metrics.core.errors import InputError
from metrics.core.yuv.format import PixelFormat
from metrics.core.yuv.picture import YuvPicture, with_neutral_chroma
from metrics.libvmaf.ffmpeg import DISTORTED, MODELS, REFERENCE, Ffmpeg, Frame, run_filter

_MOST_BYTES = 1 << 28
_DEPTHS = (8, 10, 12, 16)


def _as_taken(picture: YuvPicture, bits: int) -> YuvPicture:
    """The filter takes no mono planes."""
    picture = picture.at_depth(bits)
    return picture if len(picture.planes) > 1 else with_neutral_chroma(picture.arrays[0], PixelFormat("444", bits))


class _Call:
    def __init__(self, ffmpeg: Ffmpeg, reference: YuvPicture, parts: set[str]) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="evalpipe-"))
        self._clear = weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        self.bits, self._count, self._bytes = reference.pixel_format.bits, 0, 0
        self._run = partial(
            run_filter,
            ffmpeg.path,
            self._folder,
            reference.pixel_format.name,
            (reference.width, reference.height),
            parts,
        )
        # The distorted planes may be deeper than those that the metric was prepared for.
        self._vmaf_fault = ffmpeg.vmaf_fault(reference.width, reference.height, self.bits)
        self._outcome: list[Frame] | InputError | None = None
        self._write(REFERENCE, reference)

    @property
    def is_open(self) -> bool:
        return self._outcome is None and self._bytes < _MOST_BYTES

    def _write(self, name: str, picture: YuvPicture) -> None:
        try:
            with (self._folder / name).open("ab") as file:
                self._bytes += sum(file.write(array.data) for array in picture.arrays)
        except OSError as error:
            self._outcome = InputError(
                f"cannot write libvmaf's input in {self._folder}: {error.strerror}. Make room, or set TMPDIR."
            )

    def add(self, picture: YuvPicture) -> int:
        self._write(DISTORTED, picture)
        self._count += 1
        return self._count - 1

    def finish(self) -> list[Frame] | InputError:
        if self._outcome is None:
            try:
                self._outcome = frames = self._run()[1]
                if len(frames) != self._count:
                    raise InputError(f"libvmaf scored {len(frames)} of {self._count} pictures.")
            except InputError as error:
                self._outcome = error
        self._clear()
        return self._outcome

    def value(self, number: int, key: str) -> float:
        if isinstance(outcome := self.finish(), InputError):
            raise outcome
        if key in MODELS and self._vmaf_fault:
            raise UndefinedMetricError(self._vmaf_fault)
        # CAMBI's key may gain its settings.
        found = [value for name, value in outcome[number].items() if name == key or key == "cambi" == name[:5]]
        if not found:
            raise InputError(f"this libvmaf gave no {key}. Use a newer one, or pip install 'evalpipe[vmaf]'.")
        if found[0] is None:
            raise UndefinedMetricError("infinite or undefined in libvmaf, as where there is no error")
        return found[0]


class Batches:
    """The calls for one reference. Each metric adds the part of libvmaf that it needs to `parts`."""

    def __init__(self, ffmpeg: Ffmpeg, reference: YuvPicture) -> None:
        self._ffmpeg, self._reference = ffmpeg, reference
        self._call: _Call | None = None
        self.parts: set[str] = set()

    def add(self, distorted: YuvPicture) -> Callable[[str], float]:
        """A function for each of its figures. The first that is asked for ends the batch."""
        bits = next(depth for depth in _DEPTHS if depth >= distorted.pixel_format.bits)
        if not (self._call and self._call.is_open and self._call.bits == bits):
            if self._call:
                self._call.finish()
            self._call = _Call(self._ffmpeg, _as_taken(self._reference, bits), self.parts)
        return partial(self._call.value, self._call.add(_as_taken(distorted, bits)))
