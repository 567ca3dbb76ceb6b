"""Studies of YUV, with real encoders, and what a run says of its numbers."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from evalpipe import Picture, PixelFormat, YuvPicture, query, read_image, write_image

pytestmark = pytest.mark.usefixtures("undrawn")
EXAMPLES = Path(__file__).parents[3] / "examples" / "yuv"
COPY = 'codec = "command"\nencode = ["cp", "{input}", "{stream}"]\n'


@pytest.fixture
def study(tmp_path, photos, evalpipe, inline, monkeypatch):
    """study(text) runs it on images/, which holds a.png unless a test has put another image there."""
    monkeypatch.chdir(tmp_path)
    Path("images").mkdir()
    photo = Picture(np.asarray(Image.open(photos / "coffee.png"))[100:180, 200:312], 255)

    def study(text, *options, status=0):
        if not any(Path("images").iterdir()):
            write_image("images/a.png", photo)
        Path("s.toml").write_text(re.sub(r"(?m)^name = .*", "", text) + "\n[report]\ncrops = 1\n")
        done = evalpipe("run", "s.toml", "--images", "images", *options)
        assert done.status == status, done.err
        done.points = query("FROM points", "results") if Path("results/points").exists() else None
        return done

    def planes(name, pixel_format, size=(80, 112)):
        part = Picture(photo.samples[: size[0], : size[1]], 255)
        write_image(f"images/{name}", YuvPicture.from_picture(part, PixelFormat.named(pixel_format)))

    study.photo, study.planes = photo, planes
    return study


def page():
    return Path("results/reports/s/index.html").read_text()


@pytest.mark.parametrize("source", [None, "yuv420p", "yuv420p10le", "yuv444p", "yuv422p10le"])
def test_scores_equal_the_log_of_x265(study, program, source):
    """It codes at 10 bits, whatever it is given."""
    program("x265"), program("libde265-dec265")
    if source:
        study.planes(f"a_112x80_{source}.yuv", source)
    done = study((EXAMPLES / "x265.toml").read_text().replace('["fast", "placebo"]', '"fast"'))
    for row in done.points.itertuples():
        logged = map(float, re.search(r"PSNR Mean: Y:(\S+) U:(\S+) V:(\S+)", row.encode_log).groups())
        # x265 counts the chroma samples as if they were 4:2:0.
        lower = 10 * np.log10({"444": 4, "422": 2}.get(str(source)[3:6], 1))
        assert [row.psnr_y_ctc, row.psnr_cb_ctc - lower, row.psnr_cr_ctc - lower] == pytest.approx(
            list(logged), abs=0.002
        )
    assert len(done.points) == 4 and "warning" not in done.err
    assert ("255 << (bits - 8)" in done.out) == ("10" in str(source))


@pytest.mark.parametrize("source", [None, "yuv420p", "yuv444p", "yuv420p10le"])
def test_scores_equal_the_log_of_aomenc(study, program, source):
    program("aomenc")
    if source:
        study.planes("a.y4m", source, (77, 109))
    # Its log has the peak 2^bits - 1, unlike the test conditions that it is run for.
    text = (EXAMPLES / "aomenc.toml").read_text().replace("speed = 0", "speed = 6").replace("_ctc", "")
    done = study(text.replace("[15, 23, 31, 39, 47, 55]", "[15, 47]"))
    for row in done.points.itertuples():
        logged = map(float, re.search(r"Y/U/V\) \S+ \S+ (\S+) (\S+) (\S+)", row.encode_log).groups())
        assert [row.psnr_y, row.psnr_cb, row.psnr_cr] == pytest.approx(list(logged), abs=0.002)
    assert len(done.points) == 2 and "14:1:1" in done.out and "14:1:1" in page()


@pytest.mark.parametrize("name", ["vtm", "hm"])
def test_the_examples_for_reference_software_are_sound_studies(study, name):
    """With stand-ins that copy: the real programs are not at hand."""
    text = re.sub(
        r'"(EncoderApp|TAppEncoderStatic)"',
        """"sh", "-c", 'cp "$4" "$6"', "sh\"""",
        (EXAMPLES / f"{name}.toml").read_text(),
    )
    done = study(re.sub(r'"(DecoderApp|TAppDecoderStatic)"', """"sh", "-c", 'cp "$2" "$4"', "sh\"""", text))
    assert done.points["lossless"].all() and set(done.points["size_bytes"]) == {112 * 80 * 3}


@pytest.mark.parametrize(("name", "size"), [("yuv420p", (77, 109)), ("yuv422p10le", (9, 31)), ("gray", (80, 112))])
def test_hevc_takes_planes_untouched(study, program, evalpipe, name, size):
    study.planes("a.y4m", name, size)
    (row,) = study(
        'metrics = ["psnr_y", "psnr_cb"]\n[codecs.h]\ncodec = "hevc"\nqp = 27\npreset = "fast"'
    ).points.itertuples()
    evalpipe("export", "--to", "out", "--decoded")
    subprocess.run([program("ffmpeg"), "-v", "error", "-i", "out/h/a_qp=27.hevc", "-strict", "-1", "b.y4m"], check=True)
    original, theirs, ours = (
        read_image(path).picture for path in ("images/a.y4m", "b.y4m", "out/h/a_qp=27.decoded.y4m")
    )
    assert theirs.pixel_format.range == "limited"
    for score, before, after, own in zip(
        (row.psnr_y, row.psnr_cb), original.arrays, theirs.arrays, ours.arrays, strict=False
    ):
        assert np.array_equal(after[: len(before), : before.shape[1]], own)
        assert score == pytest.approx(10 * np.log10(original.peak**2 / np.mean((before - own.astype(float)) ** 2)))


def test_placeholders_and_the_table_yuv(study):
    study.planes("a.yuv", "yuv422p10le")
    label = COPY.replace(
        '"cp", ', """"sh", "-c", 'echo $0; cp $1 $2', "{width} {chroma_format} {pixel_format} {bit_depth}", """
    )
    label = f'[codecs.c]\n{label}decode = ["cp", "{{stream}}", "{{output}}"]\ninput_format = "yuv"\n'
    assert "[yuv]" in study(label, status=2).err
    done = study(f'[yuv]\nsize = "112x80"\npixel_format = "yuv422p10le"\nmatrix = "bt2020"\n{label}')
    assert done.points[["encode_log", "scored_planes"]].to_numpy().tolist() == [
        ["112 422 yuv422p10le 10", "yuv422p10le bt2020 limited center"]
    ]
    assert (
        study(f'[yuv]\nsize = "112x80"\npixel_format = "yuv422p10le"\n{label}pixel_format = "mine"').points[
            "encode_log"
        ][0]
        == "112 422 mine 10"
    )


def test_labels_on_different_planes_are_not_compared(study):
    label = '[codecs.{}]\ncodec = "jpeg"\nquality = [20, 40, 60, 80]\n{}\n'.format
    planes = 'options.pixel_format = "yuv{}p"'.format
    labels = label("a", planes(420)), label("same", planes(420)), label("finer", planes(444)), label("rgb", "")
    done = study('metrics = ["psnr_y", "psnr_cb", "psnr_rgb"]\n' + "".join(labels))
    bd = query(
        "SELECT label, metric FROM bd WHERE bd_rate_percent IS NULL AND reason LIKE '%different planes%'", "results"
    )
    assert set(bd.itertuples(index=False)) == {("finer", "psnr_cb"), ("rgb", "psnr_y"), ("rgb", "psnr_cb")}
    assert (
        query("SELECT list(bd_rate_percent) FROM bd WHERE bd_rate_percent IS NOT NULL", "results").iloc[0, 0].tolist()
        == [0] * 6
    )
    for text in (done.out, page()):
        assert (
            "Not compared by psnr_y, psnr_cb: rgb" in text
            and "Converted to yuv420p bt709 limited center for a, same" in text
        )


def test_every_codec_takes_a_file_of_planes(study):
    study.planes("a.y4m", "yuv420p")
    done = study(
        'metrics = ["psnr", "psnr_cb"]\n[codecs.j]\ncodec = "jpeg"\n'
        '[codecs.l]\ncodec = "ltw"\ndelta = [0.3, 0.4]\nqpa = [true, false]'
    )
    assert done.points[["psnr", "psnr_cb"]].min().min() > 15 and done.points["psnr_cb"].count() == len(done.points)
    assert "RGB goes in or comes out for j, l" in done.out and "No crop" not in page()


@pytest.mark.parametrize(
    ("files", "convert"),
    [
        ("", "convert-im6 $0 -depth 16 png48:$1"),
        ('input_format = "pnm"', "convert-im6 $0 -depth 10 $1"),
        ("", "ffmpeg -i $0 -vf lutrgb=r=val:g=val:b=val -pix_fmt rgb24 $1"),
        ('input_format = "y4m"\noptions.pixel_format = "yuv420p"', "ffmpeg -i $0 -pix_fmt yuv420p10le -strict -1 $1"),
        *(
            (
                'input_format = "y4m"\noutput_format = "yuv"\noptions.pixel_format = "yuv420p"',
                f"ffmpeg -i $0 -pix_fmt yuv420p{bits}le $1",
            )
            for bits in (10, 12, 16)
        ),
        (
            'input_format = "y4m"\noutput_format = "yuv"\noptions.pixel_format = "yuv420p10le"',
            "ffmpeg -i $0 -pix_fmt yuv420p16le $1",
        ),
    ],
)
def test_a_deeper_output_loses_nothing(study, program, files, convert):
    program(convert.split()[0])
    done = study(
        f'color = "ycbcr"\n[codecs.c]\n{COPY}decode = ["sh", "-c", \'{convert}\', "{{stream}}", "{{output}}"]\n{files}'
    )
    assert done.points["lossless"].all()


def test_grey_output_is_three_equal_channels(study, program):
    write_image("images/a.png", Picture(np.dstack([study.photo.samples[..., 1]] * 3), 255))
    write_image("images/b.png", study.photo)
    done = study(
        f'color = "ycbcr"\n[codecs.c]\n{COPY}'
        f'decode = ["{program("ffmpeg")}", "-i", "{{stream}}", "-pix_fmt", "gray", "{{output}}"]'
    )
    assert list(done.points["lossless"]) == [True, False] and "is grey, though the original is not" in done.err


@pytest.mark.parametrize(
    ("case", "value"),
    [("deeper-decoder-output", 34.52), ("grey-decoder-output", 32.185), ("range-lost-on-decode", 45.47)],
)
def test_the_cases(shared, tmp_path, evalpipe, inline, program, case, value):
    program("avifenc")
    folder = shutil.copytree(shared / "cases" / case, tmp_path / case, copy_function=shutil.copyfile)
    text = (folder / "study.toml").read_text().replace('"convert"', f'"{program("convert-im6")}"')
    (folder / "study.toml").write_text(text)
    for _ in range(2):
        done = evalpipe("run", folder / "study.toml", "--results", tmp_path / "results")
        assert (done.status, "stretched by 255/219" in done.err) == (0, case.startswith("range"))
    assert (query("SELECT COLUMNS('^psnr') FROM points", tmp_path / "results").iloc[:, 0] - value).abs().min() < 0.005


def test_a_curve_that_stalls_is_warned_of(study):
    Path("mine.py").write_text(
        "from evalpipe import *\nclass Dark(type(get_codec('jpeg'))):\n"
        "    def decode(self, stream, params): return Picture(super().decode(stream, params).samples // 2, 255)"
    )
    done = study('[codecs.sound]\ncodec = "jpeg"\n[codecs.dark]\ncodec = "mine:Dark"')
    assert "psnr of dark stalls" in done.err and "of sound" not in done.err and "psnr of dark stalls" in page()


def test_a_run_says_grey_or_colour_and_what_it_flattened(study):
    Image.fromarray(np.dstack([study.photo.samples, study.photo.samples[..., 0]])).save("images/a.png")
    head, labels = (
        'metrics = ["psnr", "psnr_cb"]\nbackground = "white"\n',
        '[codecs.j]\ncodec = "jpeg"\n[codecs.k]\ncodec = "jpeg"\nsubsampling = 444',
    )
    planned = study(head + labels, "--dry-run")
    assert 'psnr_cb will have no value for j, k, since the images are coded in grey. Set color = "ycbcr"' in planned.err
    for text in (planned.out, study(head + labels).out, page().partition("Mean BD-rate")[0]):
        assert "Coded in grey" in text and "flattened on #ffffff" in text
    done = study(f'color = "ycbcr"\n{head}{labels}')
    assert "Coded in colour. Chroma: 4:2:0 for j; 4:4:4 for k." in done.out and "no value for" not in done.err


def test_the_chroma_of_an_existing_study_is_said_to_be_of_a_trip_through_rgb(study):
    label = f'[codecs.c]\n{COPY}decode = ["cp", "{{stream}}", "{{output}}"]\ninput_format = "y4m420"'
    assert "reads lower than in the encoder's log" in study(f'color = "ycbcr"\nmetrics = ["psnr_cb"]\n{label}').out


def test_repeats_are_of_what_is_coded_and_are_counted(study):
    write_image("images/colour.png", study.photo)
    write_image("images/grey.png", study.photo.luma())
    label = '[codecs.j]\ncodec = "jpeg"'
    assert "colour = grey" in study(label, "--dry-run").err
    assert "repeated" not in study(f'color = "ycbcr"\n{label}', "--dry-run").err
    for number in range(80):
        write_image(f"images/{number}.png", Picture(np.full((2, 3), number // 2), 255))
    (line,) = study(label, "--dry-run").err.splitlines()
    assert "41 repeated images" in line and len(line) < 200


@pytest.mark.parametrize(("name", "color"), [("coffee", "ycbcr"), ("camera", "luma")])
def test_init_follows_the_images(tmp_path, evalpipe, photos, name, color):
    evalpipe("init", tmp_path / "s.toml", "--images", photos / f"{name}.png")
    assert f'\ncolor = "{color}"' in (tmp_path / "s.toml").read_text()
