"""HEVC intra coding by x265 through FFmpeg, with the QP adaptation of Helmrich et al. 2019 as an option."""

import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from itertools import groupby
from pathlib import Path
from types import MappingProxyType
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from codec.base import Codec, CodecError, Parameters, Params
from codec.command.process import run_program
from codec.files.frames import from_frame, to_frame
from codec.files.y4m import Frame, read_one_frame, write_y4m
from codec.layout import Stream
from codec.standard.adapter import DIGITS, Adapter, Whole
from metrics.core.picture import Picture
from metrics.core.versions.declared import Version
from metrics.core.yuv.format import PixelFormat
from metrics.core.yuv.picture import YuvPicture
from metrics.libvmaf.ffmpeg import bundled_ffmpeg
from metrics.wpsnr import qpa

Preset = Literal[
    "ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower", "veryslow", "placebo"
]

_MIN_SIDE = 16
_MAX_QP = 51
_TIMEOUT_SECONDS = 3600
_INSTALL = (
    "Install an FFmpeg that has libx265 (apt install ffmpeg, or pip install 'evalpipe[vmaf]'), on the workers too."
)

_X265_SETTINGS = (
    # x265 ignores QP offsets in its constant-QP mode, and whenever its own adaptation is off. So the rate factor is
    # made to equal the QP, and its own adaptation is left on but too weak to move one.
    "qcomp=1:ipratio=1:cutree=0:aq-mode=1:aq-strength=0.0001",
    # Lagrangian decisions on squared error, as the paper assumes.
    "psy-rd=0:psy-rdoq=0",
    "pools=none:frame-threads=1:wpp=0:lookahead-slices=0",
    "keyint=1:info=0:log-level=error",
)


class HevcParameters(Parameters):
    qp: Whole = Field(32, ge=0, le=_MAX_QP, description="The picture's quantization parameter.")
    qpa: bool = Field(False, description="Adapt each block's QP, and the chroma's, to the weights of WPSNR.")
    preset: Preset = Field("slow", description="x265's preset. From slow on, it optimizes the quantized levels too.")
    subsampling: Annotated[Literal["420", "422", "444"], DIGITS] = Field(
        "420", description="Chroma subsampling of RGB images. Planes keep their own."
    )


def _ffmpeg() -> str:
    if not (program := shutil.which("ffmpeg") or bundled_ffmpeg()):
        raise CodecError(f"hevc needs the program ffmpeg, which is not on PATH. {_INSTALL}")
    return program


@cache
def _versions(program: str) -> str:
    """x265 names its version only when it encodes."""
    source = ["-f", "rawvideo", "-pix_fmt", "yuv420p", "-s", "64x64", "-i", "pipe:"]
    trial = [program, *source, "-c:v", "libx265", "-x265-params", "pools=none", "-f", "null", "-"]
    try:
        done = subprocess.run(trial, input=bytes(64 * 96), capture_output=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise CodecError(f"cannot run {program}: {error}. {_INSTALL}") from error
    log = done.stderr.decode(errors="replace")
    found = re.search(r"ffmpeg version (\S+).*HEVC encoder version (\S+)", log, re.S)
    if done.returncode or not found:
        last_line = log.strip().rpartition("\n")[2]
        raise CodecError(f"{program} cannot encode with libx265 ({last_line}). {_INSTALL}")
    return f"FFmpeg {found[1]}, x265 {found[2]}"


@cache
def _filter_file_option(program: str) -> str:
    """FFmpeg 7 brought the second, and later ones dropped the first."""
    options = subprocess.run([program, "-h", "long"], capture_output=True, check=False).stdout
    return "-filter_script:v" if b"-filter_script" in options else "-/filter:v"


@contextmanager
def _scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="evalpipe-hevc-") as folder:
        yield Path(folder)


def _run(folder: Path, *arguments: str) -> None:
    quiet = ["-nostdin", "-loglevel", "error", "-xerror", "-filter_threads", "1", "-threads", "1"]
    run_program([_ffmpeg(), *quiet, *arguments], folder=folder, scratch=folder, timeout_seconds=_TIMEOUT_SECONDS)


def _padded(picture: Picture, subsampling: str) -> Picture:
    """With the last row and column repeated, up to the least size and to whole chroma samples."""
    odd = (picture.height % 2 * (subsampling == "420"), picture.width % 2 * (subsampling in ("420", "422")))
    extra = [(0, max(more, _MIN_SIDE - side)) for side, more in zip(picture.samples.shape, odd, strict=False)]
    return Picture(np.pad(picture.samples, [*extra, (0, 0)][: picture.samples.ndim], mode="edge"), picture.peak)


def _qp_block(picture: Picture) -> int:
    """The side of the blocks that get a QP of their own: 32 or 64, whichever is nearer to WPSNR's."""
    return 32 if qpa.default_block(picture) < 48 else 64


def _coded_weights(luma: Picture, block: int) -> qpa.BlockMap:
    """The mean over each coded block of the weights that WPSNR gives its samples, since the two grids may differ."""
    weights, own_block = qpa.block_weights(luma), qpa.default_block(luma)
    for axis, side in enumerate(luma.samples.shape):
        by_sample = weights.take(np.arange(side) // own_block, axis)
        weights = np.stack([part.mean(axis) for part in np.split(by_sample, range(block, side, block), axis)], axis)
    return weights


def _regions(luma: Picture) -> Iterator[str]:
    """A filter for each run of blocks with one offset. FFmpeg takes an offset as a share of the range of QPs."""
    block, qp_range = _qp_block(luma), _MAX_QP + 6 * (luma.bit_depth - 8)
    for row, offsets in enumerate(qpa.qp_offsets(_coded_weights(luma, block)).tolist()):
        top, left = row * block, 0
        for offset, run in groupby(offsets):
            width, height = min(len(list(run)) * block, luma.width - left), min(block, luma.height - top)
            if offset:
                yield f"addroi={left}:{top}:{width}:{height}:{offset}/{qp_range}"
            left += width


def _x265_settings(frame: Frame, params: Params) -> str:
    luma, *chroma = frame.planes
    settings = [*_X265_SETTINGS, f"crf={params['qp']}", f"qg-size={_qp_block(luma)}"]
    if params["qpa"] and chroma:
        cb, cr = (qpa.chroma_offset(luma, plane) for plane in chroma)
        settings.append(f"cbqpoffs={cb}:crqpoffs={cr}")
    return ":".join(settings)


def _padded_planes(picture: YuvPicture) -> YuvPicture:
    own = picture.pixel_format
    height, width = (
        max(side + side % span, _MIN_SIDE) for side, span in zip(picture.arrays[0].shape, own.spans, strict=True)
    )
    pairs = zip(picture.arrays, own.shapes(width, height), strict=True)
    return YuvPicture(
        [np.pad(one, [(0, rows - len(one)), (0, columns - one.shape[1])], "edge") for one, (rows, columns) in pairs],
        own,
    )


def _signalling(own: PixelFormat) -> str:
    """What the stream tells other decoders of its planes."""
    matrix = {"bt601": "smpte170m", "bt709": "bt709", "bt2020": "bt2020nc"}[own.matrix]
    place = ("left", "center", "topleft").index(own.chroma_siting)
    return f"range={own.range}:colormatrix={matrix}" + f":chromaloc={place}" * (own.chroma == "420")


def _encode(frame: Frame, params: Params, signalling: str) -> bytes:
    with _scratch() as folder:
        with (folder / "in.y4m").open("wb") as file:
            write_y4m(file, [frame])
        # In a file, since a large image's regions outgrow an argument.
        (folder / "regions").write_text(",".join(["null", *(_regions(frame.planes[0]) if params["qpa"] else ())]))
        # The plus forbids a silent conversion, should this x265 lack the depth.
        source = ["-i", "in.y4m", _filter_file_option(_ffmpeg()), "regions", "-pix_fmt", "+"]
        settings = f"{_x265_settings(frame, params)}:{signalling}"
        encoder = ["-c:v", "libx265", "-preset", params["preset"], "-x265-params", settings]
        _run(folder, *source, *encoder, "-threads", "1", "-f", "hevc", "out.hevc")
        return (folder / "out.hevc").read_bytes()


def _decode_each(streams: Sequence[bytes], folder: Path) -> list[Path]:
    """In one run of FFmpeg, and each by a decoder of its own."""
    inputs, outputs = [], []
    for number, stream in enumerate(streams):
        (folder / f"{number}.hevc").write_bytes(stream)
        inputs += ["-threads", "1", "-f", "hevc", "-i", f"{number}.hevc"]
        outputs += ["-map", str(number), "-pix_fmt", "+", "-strict", "unofficial", f"{number}.y4m"]
    _run(folder, *inputs[2:], *outputs)
    return [folder / f"{number}.y4m" for number in range(len(streams))]


class Hevc(Adapter):
    declared = Version(1, first="b1a6c85b71b261ef")
    name = "hevc"
    stream_extension = ".hevc"
    parameters = HevcParameters
    rate_parameters = ("qp",)
    rate_limits: ClassVar[Mapping[str, tuple[float, float]]] = {"qp": (0, _MAX_QP)}
    default_rates: ClassVar[Mapping[str, Sequence[float]]] = {"qp": (47, 43, 39, 35, 31, 27, 23, 19, 15)}
    depths = (8, 10, 12)
    max_side = 16_384
    probed = True
    _ahead: Mapping[bytes, Path] = MappingProxyType({})

    def library(self, params: Params) -> str:
        return _versions(_ffmpeg())

    def version(self, params: Params) -> str:
        return f"{self.library(params)}, {Codec.version(self, params)}"

    def cost(self, params: Params) -> float:
        return 3.0 if params["preset"] in ("slower", "veryslow", "placebo") else 1.5

    def encode(self, picture: Picture, params: Params) -> bytes:
        if not isinstance(picture, YuvPicture):
            return super().encode(picture, params)
        own = picture.pixel_format
        if own.bits not in self.depths or max(picture.width, picture.height) > self.max_side:
            raise CodecError(
                f"hevc codes planes of 8, 10 or 12 bits with sides up to {self.max_side:,}, not {picture}."
            )
        return Stream.of(_encode(Frame.of(_padded_planes(picture)), params, _signalling(own)), picture)

    def decode(self, stream: bytes, params: Params) -> Picture:
        if not (isinstance(stream, Stream) and stream.planes):
            return super().decode(stream, params)
        own = stream.planes.pixel_format
        pairs = zip(self._frame(stream).planes, own.shapes(stream.layout.width, stream.layout.height), strict=True)
        return YuvPicture([plane.samples[:rows, :columns] for plane, (rows, columns) in pairs], own)

    @contextmanager
    def decoding_ahead(self, streams: Sequence[bytes]) -> Iterator[None]:
        with _scratch() as folder:
            # A stream that fails here is decoded alone, and so takes no other with it.
            with suppress(CodecError):
                self._ahead = dict(zip(streams, _decode_each(streams, folder), strict=True))
            try:
                yield
            finally:
                self._ahead = {}

    def _frame(self, stream: bytes) -> Frame:
        if stream in self._ahead:
            return read_one_frame(self._ahead[stream])
        with _scratch() as folder:
            return read_one_frame(*_decode_each([stream], folder))

    def compress(self, picture: Picture, params: Params) -> bytes:
        subsampling = params["subsampling"] if picture.channels == 3 else "mono"
        return _encode(to_frame(_padded(picture, subsampling), subsampling), params, "range=full:colormatrix=smpte170m")

    def decompress(self, stream: bytes) -> Picture:
        picture = from_frame(self._frame(stream))
        if isinstance(stream, Stream):
            return Picture(picture.samples[: stream.layout.height, : stream.layout.width], picture.peak)
        return picture
