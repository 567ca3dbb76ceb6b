import re
import subprocess

import numpy as np
import pytest

from codec.base import CodecError
from codec.layout import with_peak
from codec.registry import get_codec
from metrics.core.picture import Picture
from metrics.libvmaf.ffmpeg import bundled_ffmpeg
from metrics.registry import get_metric
from pipeline.images.files import read_image


@pytest.fixture(params=["the FFmpeg on PATH", "that of the extra"])
def hevc(request, program, monkeypatch):
    program("ffmpeg")
    if "extra" in request.param:
        monkeypatch.setattr("codec.standard.hevc._ffmpeg", bundled_ffmpeg)
    return get_codec("hevc")


def code(hevc, picture, **given):
    params = hevc.check(given)
    stream = hevc.encode(picture, params)
    decoded = hevc.decode(stream, params)
    assert (decoded.samples.shape, decoded.peak) == (picture.samples.shape, picture.peak)
    return stream, (decoded.samples.astype(float) - picture.samples) ** 2


def headers(stream):
    """The syntax elements, as FFmpeg's own parser reads them."""
    trace = ["ffmpeg", "-f", "hevc", "-i", "-", "-c", "copy", "-bsf:v", "trace_headers", "-f", "null", "-"]
    log = subprocess.run(trace, input=stream, capture_output=True, check=True).stderr.decode()
    return {name: int(value) for name, value in re.findall(r"(\w+) +[01]+ = (-?\d+)", log)}


@pytest.mark.parametrize(
    ("shape", "peak", "subsampling"),
    [
        ((1, 1), 255, 420),
        ((33, 17), 4095, 420),
        ((65, 67, 3), 1023, 420),
        ((5, 71, 3), 255, 422),
        ((33, 35, 3), 511, 444),
    ],
    ids=str,
)
def test_sizes_and_depths(hevc, photos, shape, peak, subsampling):
    crop = Picture(read_image(photos / "chelsea.png").picture.samples[60 : 60 + shape[0], 120 : 120 + shape[1]], 255)
    picture = with_peak(crop if len(shape) == 3 else crop.luma(), peak)
    stream, errors = code(hevc, picture, qp=4, qpa=True, subsampling=subsampling)
    assert errors.mean() < (peak / 100) ** 2
    # The three parameter sets and one picture: no SEI.
    assert [unit[0] >> 1 for unit in re.findall(b"\0\0\1(.)", stream, re.S)] == [32, 33, 34, 20]


@pytest.mark.parametrize("peak", [255, 1023])
def test_offsets_reach_the_encoder(hevc, peak):
    """Noise 4 times as strong has a quarter of the weight: 6 more in QP, which doubles the step."""
    strength = np.where(np.arange(256) < 128, 8, 32)
    noise = np.random.default_rng(0).normal(128, strength, (128, 256)).clip(0, 255)
    picture = Picture((noise * (peak + 1) / 256).astype(int), peak)

    def halves(**given):
        errors = code(hevc, picture, preset="medium", **given)[1]
        return errors[:, :96].mean(), errors[:, 160:].mean()

    expected = halves(qp=19)[0], halves(qp=25)[1]
    assert halves(qp=22, qpa=True) == pytest.approx(expected, rel=0.12)


def test_only_the_chroma_offsets_differ_in_the_headers(hevc):
    samples = np.full((64, 64, 3), 128)
    samples[..., 2] = np.random.default_rng(0).integers(0, 256, (64, 64))
    plain, adapted = (
        headers(hevc.encode(Picture(samples, 255), hevc.check({"qp": 44, "qpa": qpa, "subsampling": 444})))
        for qpa in (False, True)
    )
    assert 26 + plain["init_qp_minus26"] + plain["slice_qp_delta"] == 44
    assert plain["video_full_range_flag"] == 1
    # Blue's noise reaches Y, Cb and Cr times 0.114, 0.5 and 0.081: 1.5 log2(4 (0.081 / 0.114)^2) is 1.5 for Cr.
    assert adapted.pop("pps_cb_qp_offset") == 4
    assert adapted.pop("pps_cr_qp_offset") in (1, 2)
    assert plain == adapted | {"pps_cb_qp_offset": 0, "pps_cr_qp_offset": 0}


def test_adaptation_trades_psnr_for_wpsnr(hevc, photos):
    picture = Picture(read_image(photos / "astronaut.png").picture.luma().samples[:256], 255)
    grid = [hevc.check(given) for given in ({"qp": 27, "qpa": True}, {"qp": 31}, {"qp": 26})]
    adapted, *plain = hevc.sweep(picture, grid, [get_metric("wpsnr"), get_metric("psnr")])
    rates = np.log([point.size_bytes for point in plain])
    assert rates[0] < np.log(adapted.size_bytes) < rates[1]
    gains = {
        name: value - np.interp(np.log(adapted.size_bytes), rates, [point.scores.values[name] for point in plain])
        for name, value in adapted.scores.values.items()
    }
    assert gains["psnr"] < 0 < gains["wpsnr"]


def test_a_large_image_with_a_region_for_every_block(hevc):
    rows, columns = np.indices((2560, 2048))
    picture = Picture(128 + (rows // 64 + columns // 64) % 2 * (rows % 2) * 20, 255)
    plain, adapted = (hevc.encode(picture, hevc.check({"qpa": qpa, "preset": "ultrafast"})) for qpa in (False, True))
    assert plain != adapted


def test_version(hevc):
    assert re.fullmatch(r"FFmpeg \S+, x265 \S+, [0-9a-f]{16}", hevc.version({}))


def test_too_deep():
    hevc = get_codec("hevc")
    with pytest.raises(CodecError, match="at most 12 bits"):
        hevc.encode(Picture(np.zeros((16, 16), int), 65535), hevc.check({}))


def test_without_ffmpeg_or_x265(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert get_codec("hevc").version({}).startswith("FFmpeg ")
    monkeypatch.setattr("codec.standard.hevc.bundled_ffmpeg", lambda: None)
    with pytest.raises(CodecError, match=r"not on PATH.*apt install ffmpeg"):
        get_codec("hevc").version({})
    (tmp_path / "ffmpeg").write_text("#!/bin/sh\necho \"Unknown encoder 'libx265'\" >&2\nexit 1\n")
    (tmp_path / "ffmpeg").chmod(0o755)
    with pytest.raises(CodecError, match=r"Unknown encoder.*Install an FFmpeg that has libx265"):
        get_codec("hevc").version({})
