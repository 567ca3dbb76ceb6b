import signal
import subprocess
import sys
import tempfile
import time

import numpy as np
import psutil
import pytest
from pydantic import ValidationError

from codec.base import Failure
from codec.layout import with_peak
from codec.registry import get_codec
from metrics.core.errors import InputError
from metrics.core.picture import Picture
from metrics.registry import get_metric
from pipeline.images.files import read_image, write_image

COPY = {"encode": ["cp", "{input}", "{stream}"], "decode": ["cp", "{stream}", "{output}"]}


@pytest.fixture(scope="module")
def photo(photos):
    return Picture(read_image(photos / "chelsea.png").picture.samples[60:156, 120:248], 255)


@pytest.fixture
def codec(tmp_path):
    return get_codec("command", tmp_path)


def measure(codec, picture, **given):
    [outcome] = codec.sweep(picture, [codec.check(given)], [get_metric("psnr")])
    return outcome


def point(codec, picture, **given):
    outcome = measure(codec, picture, **given)
    assert not isinstance(outcome, Failure), outcome.cause
    return outcome


def encoder(line):
    """The shell's $1 is the input and $2 the stream."""
    return COPY | {"encode": ["sh", "-c", line, "sh", "{input}", "{stream}"]}


def decoder(line):
    return COPY | {"decode": ["sh", "-c", line, "sh", "{stream}", "{output}"]}


def soon(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()


def ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("grey", [True, False])
@pytest.mark.parametrize(("output_format", "flags"), [("png", []), ("ppm", ["-ppm"]), ("pnm", ["-pam"])])
def test_cwebp_agrees_with_the_library(codec, photo, program, grey, output_format, flags):
    picture = photo.luma() if grey else photo
    theirs = point(
        codec,
        picture,
        encode=[program("cwebp"), "-q", "{quality}", "{input}", "-o", "{stream}"],
        decode=[program("dwebp"), *flags, "{stream}", "-o", "{output}"],
        output_format=output_format,
        quality=60,
    )
    ours = point(get_codec("webp"), picture, quality=60)
    assert theirs.size_bytes == pytest.approx(ours.size_bytes, rel=0.02)
    assert theirs.scores.values["psnr"] == pytest.approx(ours.scores.values["psnr"], abs=0.1)


@pytest.mark.parametrize(("file_format", "peak"), [("pnm", 255), ("pnm", 1023), ("png", 1023)])
def test_opj_compress_agrees_with_the_library(codec, photo, program, file_format, peak):
    picture = with_peak(photo.luma(), peak)
    theirs = point(
        codec,
        picture,
        encode=[program("opj_compress"), "-I", "-n", 7, "-r", "{ratio}", "-i", "{input}", "-o", "{stream}"],
        decode=[program("opj_decompress"), "-i", "{stream}", "-o", "{output}"],
        input_format=file_format,
        stream_suffix="j2k",
        ratio=16 if file_format == "png" else picture.bit_depth,
    )
    ours = point(get_codec("jpeg2000"), picture, bpp=1)
    assert theirs.size_bytes == pytest.approx(ours.size_bytes, rel=0.05)
    assert theirs.scores.values["psnr"] == pytest.approx(ours.scores.values["psnr"], abs=0.3)


def test_y4m_through_ffmpeg(codec, photo, program):
    ffmpeg = [program("ffmpeg"), "-v", "error", "-i"]
    given = {"encode": [*ffmpeg, "{input}", "-c:v", "ffv1", "{stream}"], "decode": [*ffmpeg, "{stream}", "{output}"]}
    assert point(codec, photo.luma(), **given, input_format="y4m420", stream_suffix=".mkv").scores.lossless


@pytest.mark.parametrize("file_format", ["png", "pnm", "ppm", "y4m", "y4m420"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (7, 5)])
@pytest.mark.parametrize("peak", [255, 1023])
def test_grey_passes_through_every_format_unharmed(codec, file_format, shape, peak):
    picture = Picture(np.random.default_rng(0).integers(0, peak + 1, shape), peak)
    assert point(codec, picture, **COPY, input_format=file_format).scores.lossless


def test_colour_passes_through_y4m_with_only_rounding(codec, photo):
    params = codec.check(COPY | {"input_format": "y4m"})
    decoded = codec.decode(codec.encode(photo, params), params)
    assert np.abs(decoded.samples.astype(int) - photo.samples).max() == 1


def test_placeholders(codec, photo, tmp_path):
    words = ["{q}", "-r={r}", "{width}x{height}@{bit_depth}", "{{q}}", "{{{q}}}", "{fast}", "{text}"]
    line = 'cp "$1" "$2"; shift 2; printf "%s\\n" "$@" > seen'
    given = encoder(line)
    point(codec, photo, **given | {"encode": given["encode"] + words}, q=20.0, r=0.25, fast=True, text="a {q}; $b")
    seen = (tmp_path / "seen").read_text().splitlines()
    assert seen == ["20", "-r=0.25", "128x96@8", "{q}", "{20}", "true", "a {q}; $b"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"encode": [*COPY["encode"], "{qualty}"], "quality": 1}, r"fills \{qualty\}.*Did you mean 'quality'"),
        ({"quality": 1}, r"no argument uses \{quality\}"),
        ({"timeout": 1}, "Did you mean 'timeout_seconds'"),
        ({"decode": ["cp", "{input}", "{output}"]}, r"decode cannot use \{input\}"),
        ({"encode": ["cp", "{input}", "out.bin"]}, r"encode lacks \{stream\}"),
        ({"encode": [*COPY["encode"], "{q:.1f}"]}, "has a brace"),
        ({"encode": "cp {input} {stream}"}, "should be a list"),
        ({"width": 3}, "another name"),
        ({"stream_suffix": "../x"}, "should be an extension"),
        ({"timeout_seconds": 0}, "greater than 0"),
    ],
)
def test_bad_tables(codec, given, message):
    with pytest.raises((InputError, ValidationError), match=message):
        codec.check(COPY | given)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("no-such-encoder", "no program 'no-such-encoder' on PATH"),
        ("cp -v", "an item of its own"),
        ("plain", r'write "\./plain"'),
        ("./plain", "not executable"),
    ],
)
def test_missing_programs(codec, tmp_path, name, message):
    (tmp_path / "plain").touch()
    with pytest.raises(InputError, match=message):
        codec.version(codec.check(COPY | {"encode": [name, "{input}", "{stream}"]}))


@pytest.mark.parametrize(
    ("arguments", "changed"),
    [
        (["./tool"], "tool"),
        (["env", "A=1", "on-path"], "bin/on-path"),
        (["sh", "-c", "on-path -x && true"], "bin/on-path"),
        (["./tool", "--config=my {kind}.cfg"], "my fast.cfg"),
        (["./tool", "script.py"], "helper.py"),
        (["./tool", "-m", "script"], "helper.py"),
    ],
)
def test_the_version_follows_content(codec, tmp_path, monkeypatch, arguments, changed):
    (tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=":")
    for name in ("tool", "bin/on-path", "my fast.cfg", "script.py", "helper.py", "unrelated"):
        (tmp_path / name).write_text("import helper")
        (tmp_path / name).chmod(0o755)
    params = codec.check(COPY | {"encode": [*arguments, "{input}", "{stream}", "{kind}"], "kind": "fast"})
    before = codec.version(params)
    (tmp_path / "unrelated").write_text("other")
    (tmp_path / changed).touch()
    assert codec.version(params) == before
    (tmp_path / changed).write_text("import helpet")
    assert codec.version(params) != before


@pytest.mark.parametrize(
    ("given", "parts"),
    [
        (encoder("echo bad $((6*7)) >&2; exit 3"), ["status 3", "bad 42"]),
        (encoder("kill -s TERM $$"), ["signal 15"]),
        (encoder('cp "$1" "$2.webp"'), ["wrote nothing to {stream}", "stream.bin.webp instead"]),
        (encoder('cat > "$2"'), ["wrote nothing to {stream}"]),
        (decoder('echo junk > "$2"'), ["none of the formats"]),
        (decoder('cp small.png "$2"'), ["is 8x8 RGB with peak 255, but the original is 128x96 RGB"]),
        (decoder('cp deep.png "$2"'), ["not been scaled", "the original's depth"]),
        (decoder('cp shallow.png "$2"'), ["with peak 15, but", "the original's depth"]),
        (decoder('sed 1s/FULL/LIMITED/ "$1" > "$2"') | {"input_format": "y4m"}, ["limited-range"]),
    ],
)
def test_failures_keep_their_cause(codec, photo, tmp_path, given, parts):
    write_image(tmp_path / "small.png", Picture(photo.samples[:8, :8], 255))
    write_image(tmp_path / "deep.png", Picture(photo.samples, 65535))
    write_image(tmp_path / "shallow.png", with_peak(photo, 15))
    cause = measure(codec, photo, **given).cause
    assert all(part in cause for part in parts), cause


def test_a_script_that_cannot_start_is_explained(codec, photo, tmp_path):
    (tmp_path / "enc").write_bytes(b"#!/bin/sh\r\n")
    (tmp_path / "enc").chmod(0o755)
    with pytest.raises(InputError, match=r"Windows line end"):
        codec.encode(photo, codec.check(COPY | {"encode": ["./enc", "{input}", "{stream}"]}))


def test_the_decoder_finds_only_the_stream_and_nothing_is_left(codec, photo, tmp_path, monkeypatch):
    (tmp_path / "temp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temp"))
    point(codec, photo, **decoder('find temp -type f > seen; cp "$1" "$2"'))
    assert [line.rpartition("/")[2] for line in (tmp_path / "seen").read_text().split()] == ["stream.bin"]
    assert not list((tmp_path / "temp").iterdir())


def test_each_time_belongs_to_its_program(codec, photo):
    assert point(codec, photo, **decoder('sleep 0.1; cp "$1" "$2"')).decode_seconds >= 0.1


def test_a_timeout_ends_the_children_too(codec, photo, tmp_path):
    failure = measure(codec, photo, **encoder("sleep 100 & echo $! > pid; echo begun; wait"), timeout_seconds=1)
    assert "timeout of 1 s" in failure.cause
    assert failure.cause.endswith("It printed:\nbegun")
    assert soon(lambda: ended(int((tmp_path / "pid").read_text())))


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_programs_end_with_the_process_that_ran_them(tmp_path, how):
    (tmp_path / "scratch").mkdir()
    script = (
        "from pathlib import Path; from codec.command.process import run_program\n"
        "run_program(['sh', '-c', 'sleep 100 & echo $! > new; mv new pid; wait'],"
        " folder=Path(), scratch=Path('scratch').absolute(), timeout_seconds=100)"
    )
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path) as worker:
        started = soon((tmp_path / "pid").exists)
        worker.send_signal(how)
    assert started
    assert soon(lambda: ended(int((tmp_path / "pid").read_text())))
    assert not (tmp_path / "scratch").exists()
