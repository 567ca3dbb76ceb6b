from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

from codec.base import Failure, Point
from codec.registry import codec_names, get_codec
from metrics.core.errors import InputError
from metrics.core.picture import Picture
from metrics.core.plugins.loading import load_plugin
from metrics.registry import get_metric
from pipeline.images.files import read_image

EXAMPLES = Path(__file__).parents[3] / "examples"
PICTURE = Picture(np.arange(16).reshape(4, 4), 255)
SOURCE = """\
import dataclasses
import numpy as np
from codec.base import Codec
from codec.standard.jpeg import Jpeg
from metrics.core.picture import Picture

class Raw(Codec):
    def encode(self, picture, params):
        if params["q"] == "raise":
            raise KeyError("table")
        if params["q"] == "in place":
            picture.samples[...] = 0
        return picture.samples if params["q"] == "array" else picture.samples.tobytes()

    def decode(self, stream, params):
        samples = np.frombuffer(stream, np.uint8).reshape(4, 4)
        return samples if params["q"] == "samples" else Picture(samples, 255)

@dataclasses.dataclass(frozen=True)
class Weighted(Raw):
    weights: str

    def version(self, params):
        return self.weights

class Half(Codec):
    def encode(self, picture, params): ...

class MyJpeg(Jpeg): ...

instance = Weighted("epoch 7")
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "codec.py").write_text(SOURCE)
    return tmp_path


def sweep(codec, *values):
    return list(codec.sweep(PICTURE, [{"q": value} for value in values], [get_metric("psnr")]))


def test_a_mistake_costs_one_point(folder):
    raised, array, samples, good = sweep(get_codec("codec:Raw", folder), "raise", "array", "samples", "good")
    assert raised == Failure(0, f"Raw.encode raised KeyError: 'table' ({folder / 'codec.py'}, line 10)")
    assert "returned ndarray, but must return bytes" in array.cause
    assert "must return Picture" in samples.cause
    assert (good.size_bytes, good.scores.lossless) == (16, True)


def test_an_encoder_cannot_change_the_reference(folder):
    [point] = sweep(get_codec("codec:Raw", folder), "in place")
    assert point.scores.values["psnr"] == pytest.approx(10 * np.log10(255**2 / 77.5))


def test_an_instance_keeps_its_state_and_adds_to_the_version(folder):
    codec = get_codec("codec:instance", folder)
    before = codec.version({})
    assert (codec.name, codec.folder) == ("instance", folder)
    assert before.endswith("epoch 7")
    assert isinstance(sweep(codec, "raise")[0], Failure)
    (folder / "codec.py").write_text(SOURCE + "# edited")
    assert get_codec("codec:instance", folder).version({}) != before


def test_a_subclass_of_a_built_in_codec_has_both_versions(folder):
    codec = get_codec("codec:MyJpeg", folder)
    params = codec.check({})
    assert codec.version(params).endswith(", " + get_codec("jpeg").version(params))
    with pytest.raises(ValidationError):
        codec.check({"quality": 0})


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("codec:Half", "must define decode"),
        ("codec:np", "is not a codec"),
        ("codec:Weighted", r"Weighted\(\) raised TypeError"),
        ("jpg", "Did you mean 'jpeg'"),
    ],
)
def test_what_is_no_codec(folder, name, message):
    with pytest.raises(InputError, match=message):
        get_codec(name, folder)


def test_entry_points(tmp_path, monkeypatch):
    (tmp_path / "rawkit.py").write_text(SOURCE)
    (info := tmp_path / "rawkit-2.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: rawkit\nVersion: 2.0\n")
    (info / "entry_points.txt").write_text("[evalpipe.codecs]\nraw = rawkit:Raw\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert {"ltw", "command", "raw"} <= set(codec_names())
    codec = get_codec("raw")
    assert codec.version({}).startswith("2.0+")
    assert isinstance(sweep(codec, "good")[0], Point)


@pytest.mark.parametrize("name", ["camera", "chelsea"])
def test_the_examples_work(photos, name):
    picture = Picture(read_image(photos / f"{name}.png").picture.samples[100:161, 100:190], 255)
    codec = get_codec("block_dct:BlockDct", EXAMPLES)
    edge_psnr = load_plugin("edge_metric:edge_psnr", "evalpipe.metrics", EXAMPLES).target
    fine, coarse = (codec.encode(picture, codec.check({"step": step})) for step in (4, 40))
    error = codec.decode(fine, {}).samples.astype(float) - picture.samples
    assert np.mean(error**2) == pytest.approx(4**2 / 12, rel=0.35)
    assert len(coarse) < len(fine) < picture.samples.size
    assert edge_psnr(picture, codec.decode(coarse, {})) < edge_psnr(picture, codec.decode(fine, {}))
