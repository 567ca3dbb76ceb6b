import io
import struct
import subprocess
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from metrics.core.errors import InputError
from metrics.core.picture import Picture
from pipeline.images.files import parse_background, read_image, write_image

WHITE = (255, 255, 255)


def noise(shape, peak=255):
    return np.random.default_rng(1).integers(0, peak + 1, shape).astype(np.uint8 if peak < 256 else np.uint16)


def chunk(kind, body):
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def png_with(samples, *chunks):
    data = imagecodecs.png_encode(samples)
    return data[:33] + b"".join(chunks) + data[33:]


def by_pillow(image, file_format, **options):
    file = io.BytesIO()
    (Image.fromarray(image) if isinstance(image, np.ndarray) else image).save(file, file_format, **options)
    return file.getvalue()


def by_tifffile(samples, **options):
    file = io.BytesIO()
    tifffile.imwrite(file, samples, **options)
    return file.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        (tmp_path / "image.png").write_bytes(data)  # The name never decides the format.
        return read_image(tmp_path / "image.png", **options)

    return read


def test_the_collection_of_formats_reads_as_ffmpeg_reads_it(shared, program, tmp_path):
    paths = sorted(path for path in (shared / "data/formats").glob("*/*") if path.name != "LICENSE")
    assert len(paths) > 100
    with pytest.raises(InputError, match=r"several pages \(3\)"):
        read_image(shared / "data/formats/tiff/multipage.tiff")
    paths = [path for path in paths if path.name != "multipage.tiff"]
    images = {path: read_image(path, background=WHITE) for path in paths}
    # FFmpeg reads no BigTIFF, and pads 5 and 6 bits to 8 in another way. Pillow stands in for those.
    for path in [path for path in paths if path.stem in ("hopper_bigtiff", "rgb16-565")]:
        with Image.open(path) as other:
            assert np.array_equal(images.pop(path).picture.samples, np.asarray(other))

    command = [program("ffmpeg"), "-v", "error", "-nostdin"]
    for path in images:
        command += ["-threads", "1", *(["-c:v", "sunrast"] if path.parent.name == "sun" else []), "-i", path]
    for index, path in enumerate(images):
        # PAM holds each layout as it was decoded, except for palettes, whose alpha must be asked for.
        palette = ["-pix_fmt", "rgba"] if path.stem[4:6] == "3p" else []
        command += ["-map", f"{index}:0", *palette, "-c:v", "pam", "-threads", "1", tmp_path / f"{index}.pam"]
    subprocess.run(command, check=True)
    for index, (path, image) in enumerate(images.items()):
        header, _, body = (tmp_path / f"{index}.pam").read_bytes().partition(b"ENDHDR\n")
        width, height, channels, peak = map(int, header.split()[2:10:2])
        other = np.frombuffer(body, "u1" if peak < 256 else ">u2").reshape(height, width, channels) / peak
        transparent = channels in (2, 4) and other[..., -1].min() < 1
        if channels in (2, 4):
            other = other[..., :-1] * other[..., -1:] + 1 - other[..., -1:]
        transparent |= path.stem == "tbbn0g04"  # FFmpeg ignores the tRNS of 4-bit grey, which here marks white.
        error = np.abs(np.atleast_3d(image.picture.samples) - other * image.picture.peak).max()
        assert error < (0.501 if transparent else 1e-6), path.name
        if transparent:
            with pytest.raises(InputError, match="real transparency"):
                read_image(path)
        else:
            assert np.array_equal(read_image(path).picture.samples, image.picture.samples)


@pytest.mark.parametrize(
    ("name", "channels", "peak"),
    [
        ("pngsuite/basn0g01.png", 1, 1),
        ("pngsuite/basi0g02.png", 1, 3),
        ("pngsuite/basn0g04.png", 1, 15),
        ("pngsuite/basn2c16.png", 3, 65535),
        ("pngsuite/basn3p02.png", 3, 255),
        ("tiff/hopper_gray_4bpp.tif", 1, 15),
        ("tiff/16bit.MM.cropped.tif", 1, 65535),
        ("pnm/hopper_1bit.pbm", 1, 1),
    ],
)
def test_peaks_of_the_collection(shared, name, channels, peak):
    picture = read_image(shared / "data/formats" / name).picture
    assert (picture.channels, picture.peak) == (channels, peak)


@pytest.mark.parametrize("suffix", [".png", ".pnm", ".TIF"])
@pytest.mark.parametrize("bits", [1, 3, 4, 8, 10, 15, 16])
@pytest.mark.parametrize("shape", [(5, 7), (1, 1), (3, 1, 3), (5, 7, 3)])
def test_writing_keeps_samples_and_peak(tmp_path, suffix, bits, shape):
    picture = Picture(noise(shape, 2**bits - 1), 2**bits - 1)
    write_image(tmp_path / f"a{suffix}", picture)
    again = read_image(tmp_path / f"a{suffix}").picture
    assert again.peak == picture.peak
    assert np.array_equal(again.samples, picture.samples)


def test_other_programs_see_a_ten_bit_png_at_full_brightness(tmp_path):
    write_image(tmp_path / "a.png", Picture(np.array([[0, 512, 1023]]), 1023))
    with Image.open(tmp_path / "a.png") as other:
        assert np.asarray(other).tolist() == [[0, 32800, 65535]]


@pytest.mark.parametrize(
    ("name", "peak", "cause"),
    [
        ("a.png", 1000, "peak of 1000"),
        ("a.bmp", 1023, "BMP holds a peak of 255"),
        ("a.pgm", 255, "this one is RGB"),
        ("a.jpg", 255, "must end in"),
    ],
)
def test_a_write_that_would_lose_something_leaves_the_old_file(tmp_path, name, peak, cause):
    (tmp_path / name).write_text("old")
    with pytest.raises(InputError, match=cause):
        write_image(tmp_path / name, Picture(noise((2, 2, 3), peak), peak))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_write_onto_a_folder_leaves_nothing_behind(tmp_path):
    (tmp_path / "a.png").mkdir()
    with pytest.raises(InputError, match=r"cannot write .*a\.png"):
        write_image(tmp_path / "a.png", Picture(noise((2, 2)), 255))
    assert [path.name for path in tmp_path.iterdir()] == ["a.png"]


def test_significant_bits_count_only_where_the_rest_is_padding(read):
    twelve = noise((8, 8), 4095)
    padded = read(png_with(twelve << 4, chunk(b"sBIT", b"\x0c"))).picture
    assert padded.peak == 4095
    assert np.array_equal(padded.samples, twelve)
    untrue = read(png_with(twelve, chunk(b"sBIT", b"\x0c")))
    assert untrue.picture.peak == 65535
    assert np.array_equal(untrue.picture.samples, twelve)
    assert "uses at most 12 of its 16 bits" in untrue.notes[-1]


@pytest.mark.parametrize(
    ("data", "samples", "peak"),
    [
        (b"P1 3 1 #a\n01 0", [[1, 0, 1]], 1),
        (b"P4\n3 2\n\xa0\x40", [[0, 1, 0], [1, 0, 1]], 1),
        (b"P2\n# 5 5\n2 1\n1000\n7 # 8\n 1000\n", [[7, 1000]], 1000),
        (b"P5 2 1 1023\n\x03\xff\x00\x0a", [[1023, 10]], 1023),
        (b"P5\n2 1\n255\n\x0a\x20", [[10, 32]], 255),
        (b"P5\r\n2 1\r\n255\r\n\x01\x02", [[1, 2]], 255),
        (b"P7\nWIDTH 1\nHEIGHT 1\nDEPTH 4\nMAXVAL 9\nTUPLTYPE RGB_ALPHA\nENDHDR\n\1\2\3\x09", [[[1, 2, 3]]], 9),
    ],
)
def test_netpbm_files(read, data, samples, peak):
    picture = read(data).picture
    assert (picture.samples.tolist(), picture.peak) == (samples, peak)


@pytest.mark.parametrize("options", [{}, {"compression": "lzw"}, {"tile": (16, 16)}, {"planarconfig": "separate"}])
def test_sixteen_bit_rgb_tiff_keeps_its_low_bytes(read, options):
    samples = noise((20, 30, 3), 65535)
    stored = np.moveaxis(samples, -1, 0) if "planarconfig" in options else samples
    assert np.array_equal(read(by_tifffile(stored, photometric="rgb", **options)).picture.samples, samples)


@pytest.mark.parametrize("file_format", ["PNG", "TIFF", "BMP"])
def test_palettes_are_looked_up_and_grey_ones_give_grey(read, file_format):
    image = Image.frombytes("P", (3, 1), b"\0\1\2")
    image.putpalette([9, 9, 9, 200, 200, 200, 30, 30, 30])
    assert read(by_pillow(image, file_format)).picture.samples.tolist() == [[9, 200, 30]]
    image.putpalette([9, 9, 9, 200, 1, 2, 30, 30, 30])
    assert read(by_pillow(image, file_format)).picture.samples[0, 1].tolist() == [200, 1, 2]


def test_tiff_with_jpeg_inside_or_a_thumbnail_after(read, photos):
    with Image.open(photos / "chelsea.png") as photo:
        data = by_pillow(photo.convert("YCbCr"), "TIFF", compression="jpeg")
    expected = np.asarray(Image.open(io.BytesIO(data)).convert("RGB"))
    assert np.abs(read(data).picture.samples.astype(int) - expected).max() <= 1
    file = io.BytesIO()
    with tifffile.TiffWriter(file) as writer:
        writer.write(noise((8, 8)))
        writer.write(noise((2, 2)), subfiletype=1)
    assert np.array_equal(read(file.getvalue()).picture.samples, noise((8, 8)))


@pytest.mark.parametrize("file_format", ["PNG", "TIFF", "WEBP"])
def test_alpha(read, file_format):
    pixels = np.array([[[200, 100, 0, 255], [200, 100, 0, 51], [7, 7, 7, 0]]], np.uint8)
    data = by_pillow(pixels, file_format, lossless=True)
    with pytest.raises(InputError, match="real transparency"):
        read(data)
    image = read(data, background=(0, 50, 255))
    assert image.picture.samples.tolist() == [[[200, 100, 0], [40, 60, 204], [0, 50, 255]]]
    assert image.notes == ("has transparency, which is flattened on #0032ff",)
    assert read(by_pillow(pixels[:, :1], file_format, lossless=True)).picture.samples.tolist() == [[[200, 100, 0]]]


def test_the_background_is_scaled_to_the_peak_and_may_colour_a_grey_image(read):
    data = imagecodecs.png_encode(np.array([[[1000, 0], [1000, 65535]]], np.uint16))
    assert read(data, background=WHITE).picture.samples.tolist() == [[65535, 1000]]
    assert read(data, background=(255, 1, 0)).picture.samples.tolist() == [[[65535, 257, 0], [1000] * 3]]


def test_premultiplied_alpha_is_not_multiplied_again(read):
    data = by_tifffile(np.array([[[40, 20, 0, 51]]], np.uint8), photometric="rgb", extrasamples=["assocalpha"])
    assert read(data, background=WHITE).picture.samples.tolist() == [[[244, 224, 204]]]


@pytest.mark.parametrize("file_format", ["PNG", "JPEG", "WEBP", "TIFF"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_applied_once(read, file_format, orientation):
    exif = Image.Exif()
    exif[0x0112] = orientation
    data = by_pillow(noise((4, 6, 3)), file_format, exif=exif, lossless=True)
    expected = np.asarray(ImageOps.exif_transpose(Image.open(io.BytesIO(data))))
    image = read(data)
    assert image.picture.samples.shape == ((6, 4, 3) if orientation > 4 else (4, 6, 3))
    assert np.array_equal(image.picture.samples, expected)
    assert any("upright" in note for note in image.notes) == (orientation > 1)


@pytest.mark.parametrize("file_format", ["PNG", "JPEG", "WEBP", "TIFF"])
def test_a_profile_is_noted_and_not_applied(read, file_format):
    plain = read(by_pillow(noise((4, 6, 3)), file_format))
    tagged = read(by_pillow(noise((4, 6, 3)), file_format, icc_profile=b"not a real profile"))
    assert np.array_equal(plain.picture.samples, tagged.picture.samples)
    assert ["colour profile" in note for note in set(tagged.notes) - set(plain.notes)] == [True]
    assert any("lossy" in note for note in plain.notes) == (file_format in ("JPEG", "WEBP"))


def patched(data, position, new):
    return data[:position] + new + data[position + len(new) :]


SMALL = noise((8, 8))
FRAMES = {"save_all": True, "append_images": [Image.new("L", (8, 8))]}
JPEG = by_pillow(SMALL, "JPEG")
REFUSALS = {
    "empty": (b"", "is empty"),
    "text": (b"hello", "none of the formats"),
    "lfs": (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
    "qoi": (b"qoif" + bytes(20), "QOI"),
    "cmyk jpeg": (by_pillow(Image.new("CMYK", (8, 8)), "JPEG"), "CMYK"),
    "cmyk tiff": (by_pillow(Image.new("CMYK", (8, 8)), "TIFF"), "CMYK"),
    "12-bit jpeg": (imagecodecs.jpeg8_encode(noise((8, 8), 4095), bitspersample=12), "12-bit"),
    "float": (by_tifffile(SMALL.astype(np.float32)), "floating-point"),
    "signed": (by_tifffile(SMALL.astype(np.int16)), "signed"),
    "32 bits": (by_tifffile(SMALL.astype(np.uint32)), "32 bits"),
    "infrared": (by_tifffile(noise((8, 8, 4)), photometric="rgb", extrasamples=["unspecified"]), "extra channel"),
    "pages": (by_pillow(SMALL, "TIFF", **FRAMES), "several pages"),
    "apng": (by_pillow(SMALL, "PNG", **FRAMES), "animation of 2"),
    "animated webp": (by_pillow(SMALL, "WEBP", **FRAMES), "animation of 2"),
    "two pgm": (b"P5 1 1 255\n\0" * 2, "several images"),
    "over the peak": (b"P2 1 1 255 256", "outside 0 to the peak"),
    "bad checksum": (png_with(SMALL, chunk(b"tRNS", b"\0\0")[:-1] + b"x"), "checksum"),
    "bad pixels": (patched(png_with(SMALL), 60, b"xxxx"), "damaged"),
    "huge png": (patched(png_with(SMALL), 16, struct.pack(">II", 60000, 60000)), "60000x60000 is outside"),
    "huge pgm": (b"P5 60000 60000 255\n", "60000x60000 is outside"),
    "huge bmp": (patched(by_pillow(SMALL, "BMP"), 18, struct.pack("<II", 60000, 60000)), "60000x60000 is outside"),
    "huge jpeg": (patched(JPEG, JPEG.index(b"\xff\xc0") + 5, b"\xea\x60" * 2), "60000x60000 is outside"),
    "huge tiff": (patched(by_tifffile(SMALL), 18, struct.pack("<I", 10**9)), "1000000000x8 is outside"),
    "huge lossy webp": (patched(by_pillow(SMALL, "WEBP"), 26, b"\xff\x3f" * 2), "16383x16383 is outside"),
    "huge webp": (patched(by_pillow(SMALL, "WEBP", **FRAMES), 24, b"\x5f\xea\0" * 2), "60000x60000 is outside"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_refusals_name_the_file_and_the_cause(read, case):
    data, cause = REFUSALS[case]
    with pytest.raises(InputError, match=rf"image\.png: .*{cause}"):
        read(data)


@pytest.mark.parametrize("file_format", ["PNG", "JPEG", "WEBP", "TIFF", "BMP", "PPM"])
def test_a_file_cut_anywhere_is_refused(read, file_format):
    data = by_pillow(noise((24, 24, 3)), file_format)
    with pytest.raises(InputError, match="cut short"):
        read(data[: len(data) * 9 // 10])
    for length in [*range(40), *range(40, len(data) - 4, 41)]:
        with pytest.raises(InputError):
            read(data[:length])


def test_missing_files_and_folders(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_image(tmp_path / "a.png")
    with pytest.raises(InputError, match="a folder"):
        read_image(tmp_path)


def test_quirks_print_nothing(tmp_path):
    (tmp_path / "a.png").write_bytes(png_with(SMALL, chunk(b"iCCP", b"x\0\0junk"), chunk(b"gAMA", b"\0")))
    (tmp_path / "b.jpg").write_bytes(by_pillow(SMALL, "JPEG", exif=b"Exif\0\0II*\0\x08\0\0\0\x09\0junk"))
    (tmp_path / "c.tif").write_bytes(by_tifffile(SMALL, extratags=[(274, "H", 1, 99, False)]))
    script = "import sys, pipeline as m; print([m.read_image(p).picture.width for p in sys.argv[1:]])"
    done = subprocess.run([sys.executable, "-c", script, *tmp_path.iterdir()], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("[8, 8, 8]\n", "")


def test_threads_read_good_and_bad_files_together(tmp_path):
    samples = noise((64, 64, 3))
    files = [by_pillow(samples, kind, lossless=True) for kind in ("PNG", "TIFF", "BMP", "WEBP")]
    for index, data in enumerate([*files, REFUSALS["bad pixels"][0]]):
        (tmp_path / str(index)).write_bytes(data)

    def outcome(index):
        try:
            return np.array_equal(read_image(tmp_path / str(index % 5)).picture.samples, samples)
        except InputError:
            return "refused"

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(outcome, range(200))) == [True, True, True, True, "refused"] * 40


def test_backgrounds():
    given = ["White", "black", "#0a80Ff", " 1, 2,3"]
    assert [parse_background(text) for text in given] == [WHITE, (0, 0, 0), (10, 128, 255), (1, 2, 3)]
    for text in ("grey", "#fff", "1,2", "1,2,256", ""):
        with pytest.raises(InputError, match="is no colour"):
            parse_background(text)
