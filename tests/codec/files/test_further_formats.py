"""AVIF, JPEG XL, JPEG 2000, PGX, GIF and Sun raster as other programs write them, and notes on what files declare."""

import io
import struct
import subprocess

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageOps, PngImagePlugin

from evalpipe import InputError, Picture, read_image, write_image


@pytest.fixture(scope="module")
def rgb(photos):
    return np.asarray(Image.open(photos / "coffee.png"))[100:133, 200:247]


@pytest.fixture
def made(tmp_path, program):
    """made(picture, "tool ... IN OUT", ".ext") is the file that the tool makes."""

    def made(picture, line, suffix, source="in.png"):
        write_image(tmp_path / source, picture)
        tool, *words = line.replace("IN", source).replace("OUT", f"out{suffix}").split()
        subprocess.run([program(tool), *words], cwd=tmp_path, check=True, capture_output=True)
        return tmp_path / f"out{suffix}"

    return made


@pytest.mark.parametrize(
    ("line", "suffix", "bits", "grey"),
    [
        ("avifenc -l IN OUT", ".avif", 8, False),
        *(("cjxl -d 0 IN OUT", ".jxl", bits, bits == 8) for bits in (8, 16)),
        ("cjxl -d 0 --container=1 IN OUT", ".jxl", 8, False),
        *(
            ("opj_compress -n 3 -i IN -o OUT", suffix, bits, bits == 8)
            for suffix in (".jp2", ".j2k")
            for bits in (8, 16)
        ),
        *(
            (f"ffmpeg -i IN -pix_fmt {form} -rle {rle} OUT", ".ras", 8, form == "gray")
            for form in ("gray", "bgr24")
            for rle in (0, 1)
        ),
        ("convert-im6 IN -type TrueColorAlpha OUT", ".ras", 8, False),
    ],
)
def test_lossless_files_give_back_every_bit(made, rgb, line, suffix, bits, grey):
    samples = rgb if bits == 8 else rgb.astype(int) * 256 + rgb[::-1]
    picture = Picture(samples[..., 1] if grey else samples, (1 << bits) - 1)
    image = read_image(made(picture, line, suffix))
    assert image.picture.peak == picture.peak and np.array_equal(image.picture.samples, picture.samples)
    assert not any("lossy" in note for note in image.notes)


@pytest.mark.parametrize(
    ("line", "suffix", "peak", "name"),
    [
        ("avifenc -d 10 IN OUT", ".avif", 1023, "AVIF"),
        ("avifenc -d 12 -y 420 IN OUT", ".avif", 4095, "AVIF"),
        ("cjxl -d 1 IN OUT", ".jxl", 255, "JPEG XL"),
        ("opj_compress -n 3 -I -r 3 -i IN -o OUT", ".jp2", 255, "JPEG 2000"),
        ("convert-im6 IN -compress jpeg OUT", ".tif", 255, "JPEG"),
        (
            "convert-im6 IN -type TrueColor -interlace plane -compress jpeg -define tiff:rows-per-strip=16 OUT",
            ".tif",
            255,
            "JPEG",
        ),
        (
            "convert-im6 IN -type TrueColor -interlace plane -compress jpeg -define tiff:tile-geometry=32x16 OUT",
            ".tif",
            255,
            "JPEG",
        ),
    ],
)
def test_lossy_files_are_read_and_noted(made, rgb, line, suffix, peak, name):
    image = read_image(made(Picture(rgb, 255), line, suffix))
    assert image.picture.peak == peak and np.abs(image.picture.samples * (255 / peak) - rgb).mean() < 4
    assert image.notes == (f"is already a lossy {name}, which favours codecs that resemble it",)


@pytest.mark.parametrize("flags", ["--irot 1", "--imir 0", "--irot 3 --imir 1"])
def test_avif_is_turned_as_pillow_turns_it(made, rgb, flags):
    path = made(Picture(rgb, 255), f"avifenc -l {flags} IN OUT", ".avif")
    assert np.array_equal(read_image(path).picture.samples, ImageOps.exif_transpose(Image.open(path)))


def test_ten_and_twelve_bits(tmp_path, rgb, made):
    deep = rgb.astype(np.uint16) * 4 + 1
    (tmp_path / "a.jxl").write_bytes(imagecodecs.jpegxl_encode(deep, lossless=True, bitspersample=10))
    (tmp_path / "a.pgx").write_bytes(b"PG ML + 10 47 33\n" + deep[..., 0].astype(">u2").tobytes())
    (tmp_path / "b.pgx").write_bytes(b"PG LM 10 47 33\r\n" + deep[..., 0].astype("<u2").tobytes())
    for path in (*tmp_path.iterdir(), made(Picture(deep, 1023), "opj_compress -n 3 -i IN -o OUT", ".jp2", "in.ppm")):
        picture = read_image(path).picture
        assert picture.peak == 1023 and np.array_equal(picture.samples, deep[..., 0] if path.suffix == ".pgx" else deep)


def saved(image, file_format, **options):
    image.save(file := io.BytesIO(), file_format, **options)
    return file.getvalue()


@pytest.mark.parametrize("file_format", ["GIF", "AVIF", "JPEG2000", "JXL"])
def test_transparency_animation_and_truncation_are_refused(tmp_path, rgb, file_format):
    path, clear = tmp_path / "image", np.dstack([rgb, np.where(rgb[..., 0] > 200, 0, 255).astype(np.uint8)])

    def encoded(*frames):
        if file_format == "JXL":
            return imagecodecs.jpegxl_encode(np.squeeze(frames), lossless=True)
        first, *others = map(Image.fromarray, frames)
        return saved(first, file_format, **{"save_all": True, "append_images": others} if others else {})

    cases = {"transparency": encoded(clear), "cut short|damaged": encoded(rgb)[:-60]}
    cases |= {} if file_format == "JPEG2000" else {"animation": encoded(rgb, ~rgb)}
    for words, content in cases.items():
        path.write_bytes(content)
        with pytest.raises(InputError, match=words):
            read_image(path)


def test_a_gif_is_its_palette(tmp_path, rgb):
    Image.fromarray(rgb).save(tmp_path / "a.gif")
    assert np.array_equal(read_image(tmp_path / "a.gif").picture.samples, Image.open(tmp_path / "a.gif").convert("RGB"))


@pytest.mark.parametrize(
    ("chunks", "words"),
    [
        ({b"gAMA": struct.pack(">I", 100_000)}, "gamma 1)"),
        ({b"gAMA": struct.pack(">I", 45_455)}, None),
        ({b"gAMA": struct.pack(">I", 100_000), b"sRGB": b"\0"}, None),
        ({b"cHRM": struct.pack(">8I", 31270, 32900, 68000, 32000, 26500, 69000, 15000, 6000)}, "gamut"),
        ({b"cICP": bytes([1, 16, 0, 1])}, "PQ"),
    ],
)
def test_colour_tags_are_noted(tmp_path, rgb, chunks, words):
    info = PngImagePlugin.PngInfo()
    for kind, content in chunks.items():
        info.add(kind, content)
    Image.fromarray(rgb).save(tmp_path / "a.png", pnginfo=info)
    assert [words in note for note in read_image(tmp_path / "a.png").notes] == [True] * bool(words)
