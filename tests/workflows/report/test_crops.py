import io

import numpy as np
import pytest
from PIL import Image

from metrics.core.picture import Picture
from pipeline.work.crops import SIDE, CropTask, busy_region
from workflows.report.build import write_report

pytestmark = pytest.mark.usefixtures("undrawn")


def pixels(png):
    return np.asarray(Image.open(io.BytesIO(png)))


def test_the_region_is_where_the_detail_is():
    samples = np.zeros((300, 400), np.uint8)
    samples[160 : 160 + SIDE, 32 : 32 + SIDE] = np.random.default_rng(0).integers(0, 255, (SIDE, SIDE))
    assert busy_region(Picture(samples, 255)) == (32, 160, SIDE, SIDE)


@pytest.mark.parametrize("shape", [(1, 1), (1, 300), (17, 40), (97, 97)])
def test_the_region_is_inside_a_small_image(shape):
    assert busy_region(Picture(np.zeros(shape, np.uint8), 255)) == (0, 0, min(SIDE, shape[1]), min(SIDE, shape[0]))


def test_crops_are_real_decodings_at_one_rate(folder):
    folder.images("a")
    crops = folder.run(folder.standard + '[codecs.ladder]\ncodec = "ltw"', crops=1).table("crops")
    original, jpeg, j2k, ladder = crops.itertuples()
    assert jpeg.bpp == jpeg.target_bpp
    assert j2k.bpp == pytest.approx(jpeg.bpp, rel=0.03) and ladder.bpp == pytest.approx(jpeg.bpp, rel=0.01)

    luma, file = Image.open(folder.path / "images" / "a.png").convert("L"), io.BytesIO()
    luma.save(file, "JPEG", quality=int(jpeg.setting.removeprefix("quality=")))
    region = np.s_[original.y : original.y + SIDE, original.x : original.x + SIDE]
    assert np.array_equal(pixels(original.png), np.asarray(luma)[region])
    assert np.array_equal(pixels(jpeg.png), pixels(file.getvalue())[region])


def test_crops_are_reused_by_content(folder, inline):
    folder.images("a")
    first = folder.run(crops=1).table("crops")
    (folder.path / "images" / "a.png").rename(folder.path / "images" / "b.png")
    inline.clear()
    second = folder.run(folder.standard.replace("j2k", "renamed"), crops=1).table("crops")
    assert not inline
    assert second.png.tolist() == first.png.tolist() and set(second.image) == {"b"}
    folder.run(crops=1, recompute=True)
    assert sum(isinstance(task, CropTask) for task in inline) == 3


def test_a_slow_program_encodes_nothing_for_a_crop(folder, monkeypatch):
    monkeypatch.setattr("pipeline.tables.nearest.QUICK_SECONDS", 0)
    folder.images("a")
    codecs = folder.command([13, 60]) + '[codecs.low]\ncodec = "jpeg2000"\nbpp = [0.2, 0.3]\n'
    folder.run(codecs)
    (folder.path / "calls.log").unlink()
    results = folder.run(codecs, crops=1)
    # The 13 is the run's own retry of its failed point. The crop is from the kept stream.
    assert (folder.path / "calls.log").read_text().split() == ["13"]
    assert "low: this is its nearest stored point, since an encoding takes" in write_report(results).read_text()


def test_a_failed_crop_is_only_a_warning(folder, inline, capsys):
    folder.images("a", side=32)
    folder.run(folder.command([60]))
    (folder.path / "broken").touch()
    results = folder.run(folder.command([60]), crops=1)
    assert results.run.status == "finished" and "warning: no crop of outside on a" in capsys.readouterr().err
    assert "No crop of outside on a" in write_report(results).read_text()
    (folder.path / "broken").unlink()
    inline.clear()
    folder.run(folder.command([60]), crops=1)
    assert not inline
    assert folder.run(folder.command([60, 70]), crops=1).table("crops").png.notna().all()
