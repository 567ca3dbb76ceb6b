import numpy as np
import pytest

from metrics import PixelFormat, YuvPicture, get_metric
from metrics.core.errors import InputError
from metrics.core.scorer import Scorer, settled
from metrics.core.yuv.scorer import scorer_for
from metrics.libvmaf import batches, ffmpeg
from metrics.libvmaf.metric import Libvmaf
from metrics.sequence import score_once

NAMES = ["vmaf", "vmaf_neg", "ciede2000", "aom_psnr_cb"]


@pytest.fixture
def calls(monkeypatch):
    made = []
    monkeypatch.setattr(batches, "run_filter", lambda *given: made.append(given) or ffmpeg.run_filter(*given))
    return made


@pytest.mark.parametrize(("room", "expected"), [(1 << 28, 1), (3 * 3 * 97 * 61, 2)])
def test_one_call_gives_what_one_for_each_picture_does(photo_pair, calls, monkeypatch, room, expected):
    x, y = photo_pair(97, 61)
    pictures = [y.samples, x.samples // 8 * 8, x.samples]
    alone = [Scorer(x, list(map(get_metric, NAMES))).score(one) for one in pictures]
    assert len(calls) == 3
    monkeypatch.setattr(batches, "_MOST_BYTES", room)
    scorer = Scorer(x, [get_metric(name).deferring() for name in NAMES])
    assert list(map(settled, [scorer.score(one) for one in pictures])) == alone
    assert len(calls) == 3 + expected
    assert alone[2].values["vmaf"] == pytest.approx(97.43, abs=0.01)
    assert "infinite" in alone[2].missing["ciede2000"]
    assert not any(call[1].exists() for call in calls)


@pytest.mark.parametrize(("name", "deeper"), [("yuv420p", 8), ("yuv420p", 10), ("yuv422p10le", 10), ("yuv444p9le", 9)])
def test_planes_go_in_as_they_are(photo_pair, name, deeper):
    x, y = (YuvPicture.from_picture(one, PixelFormat.named(name)) for one in photo_pair(64, 48))
    metrics = list(map(get_metric, ["aom_psnr_y", "aom_psnr_cr", "psnr_y_ctc", "psnr_cr_ctc"]))
    found = scorer_for(x, metrics).score_picture(y.at_depth(deeper)).values
    assert [found["aom_psnr_y"], found["aom_psnr_cr"]] == pytest.approx([found["psnr_y_ctc"], found["psnr_cr_ctc"]])


def own_ffmpeg(tmp_path, monkeypatch, after):
    real = ffmpeg.bundled_ffmpeg()
    (tmp_path / "ffmpeg").write_text(f'#!/bin/sh\n"{real}" "$@"\n{after}\n')
    (tmp_path / "ffmpeg").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:/usr/bin:/bin")
    monkeypatch.setattr(ffmpeg, "bundled_ffmpeg", lambda: None)


def test_a_users_ffmpeg_is_in_the_key_and_is_tried_on_an_odd_size(photo_pair, tmp_path, monkeypatch):
    before = get_metric("vmaf").version()
    own_ffmpeg(tmp_path, monkeypatch, """sed -i 's/"version": "/&own/; s/"vmaf": 37/"vmaf": 44/' scores.json; exit 0""")
    assert get_metric("vmaf").version() == before.replace("libvmaf ", "libvmaf own")
    x, y = photo_pair(97, 61)
    assert "wrong VMAF" in Scorer(x, [get_metric("vmaf")]).score(y.samples).missing["vmaf"]
    x, y = photo_pair(96, 64)
    assert Scorer(x, [get_metric("vmaf")]).score(y.samples).values["vmaf"] > 0


def test_a_build_that_is_wrong_only_above_8_bits_loses_only_those_widths(photo_pair, tmp_path, monkeypatch):
    own_ffmpeg(tmp_path, monkeypatch, """case "$*" in *p10le*) sed -i 's/"vmaf": 3/"vmaf": 4/' scores.json; esac""")
    metrics, missing = [get_metric("vmaf"), get_metric("aom_psnr_y")], []
    for width, bits, deeper in [(97, 8, 8), (97, 8, 10), (66, 10, 10), (99, 10, 10)]:
        x, y = (YuvPicture.from_picture(one, PixelFormat("420", bits)) for one in photo_pair(width, 60))
        missing.append(list(scorer_for(x, metrics).score_picture(y.at_depth(deeper)).missing))
    assert missing == [[], ["vmaf"], ["vmaf"], []]


def test_without_the_filter_it_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(ffmpeg, "bundled_ffmpeg", lambda: None)
    with pytest.raises(InputError, match=r"evalpipe\[vmaf\]"):
        get_metric("aom_psnr_y").version()


def test_ciede_of_subsampled_planes_is_libvmaf_s_own_where_the_sides_are_even():
    random = np.random.default_rng(0)
    planes = [random.integers(60, 200, shape) for shape in ((24, 32), (12, 16), (12, 16))]
    pair = [YuvPicture([plane + step for plane in planes], PixelFormat("420", 8)) for step in (0, 5)]
    ours, theirs = (
        score_once(one, *pair) for one in (get_metric("ciede2000"), Libvmaf("c", "ciede2000", "ciede", 8, 1))
    )
    assert ours == pytest.approx(theirs, abs=1e-5)
