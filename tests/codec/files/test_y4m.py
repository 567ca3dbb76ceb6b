import io
import subprocess

import numpy as np
import pytest
from PIL import Image

from codec.files.frames import from_frame, to_frame
from codec.files.y4m import Frame, plane_shapes, read_y4m, write_y4m
from metrics.core.errors import InputError
from metrics.core.picture import Picture


@pytest.mark.parametrize(
    ("subsampling", "bits", "pixel_format"),
    [
        ("mono", 8, "gray"),
        ("mono", 12, "gray12le"),
        ("420", 8, "yuv420p"),
        ("422", 10, "yuv422p10le"),
        ("444", 16, "yuv444p16le"),
    ],
)
def test_ffmpeg_reads_what_we_write_and_we_read_what_it_writes(tmp_path, program, subsampling, bits, pixel_format):
    random = np.random.default_rng(0)
    shapes = plane_shapes(7 if bits == 8 else 6, 5, subsampling)  # FFmpeg's own writer errs on deep odd widths.
    planes = [[random.integers(0, 2**bits, shape) for shape in shapes] for _ in range(3)]
    frames = [Frame(tuple(Picture(plane, 2**bits - 1) for plane in frame), subsampling) for frame in planes]
    with (tmp_path / "ours.y4m").open("wb") as file:
        write_y4m(file, frames)
    outputs = ["-pix_fmt", pixel_format, "-f", "rawvideo", "raw", "-strict", "-1", "theirs.y4m"]
    subprocess.run([program("ffmpeg"), "-v", "error", "-nostdin", "-i", "ours.y4m", *outputs], cwd=tmp_path, check=True)
    expected = np.concatenate([plane.ravel() for frame in planes for plane in frame])
    assert np.array_equal(np.fromfile(tmp_path / "raw", "u1" if bits == 8 else "<u2"), expected)
    again = list(read_y4m(tmp_path / "theirs.y4m"))
    assert [(frame.subsampling, frame.planes[0].peak) for frame in again] == [(subsampling, 2**bits - 1)] * 3
    assert np.array_equal(np.concatenate([plane.samples.ravel() for f in again for plane in f.planes]), expected)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "not a Y4M file"),
        (b"YUV4MPEG2 W2\n", "header is damaged"),
        (b"YUV4MPEG2 W2 H2\n", "no frames"),
        (b"YUV4MPEG2 W2 H2 C411\n", "colour space is 411"),
        (b"YUV4MPEG2 W60000 H60000\nFRAME\n", "outside the limits"),
        (b"YUV4MPEG2 W2 H2\nFRAME\n123456FRAME Ip\n12345", "cut short in frame 2"),
        (b"YUV4MPEG2 W2 H2\nFRAME\n1234567", "frame 2 does not start"),
        (b"YUV4MPEG2 W1 H1 Cmono10\nFRAME\n\0\4", "outside 0 to the peak 1023"),
    ],
)
def test_bad_sequences(tmp_path, data, cause):
    (tmp_path / "a.y4m").write_bytes(data)
    with pytest.raises(InputError, match=rf"a\.y4m: .*{cause}"):
        list(read_y4m(tmp_path / "a.y4m"))


def test_frames_must_agree():
    frames = [Frame((Picture(np.zeros((side, side), int), 255),), "mono") for side in (2, 3)]
    with pytest.raises(InputError, match="must agree"):
        write_y4m(io.BytesIO(), frames)


def test_ycbcr_is_that_of_jpeg():
    rgb = np.random.default_rng(0).integers(0, 256, (16, 16, 3), np.uint8)
    frame = to_frame(Picture(rgb, 255), "444")
    theirs = np.asarray(Image.fromarray(rgb).convert("YCbCr")).astype(int)
    assert np.abs(np.dstack([plane.samples for plane in frame.planes]) - theirs).max() <= 1
    assert np.abs(from_frame(frame).samples.astype(int) - rgb).max() <= 1


def test_subsampling_does_not_shift_a_colour_ramp():
    rows, columns = np.mgrid[:9, :11]
    rgb = np.dstack([80 * columns, 90 * rows, np.full_like(rows, 500)])
    again = from_frame(to_frame(Picture(rgb, 1023), "420")).samples
    assert np.abs(again - rgb)[1:-2, 1:-2].max() <= 2
