"""Studies with today's metrics: sets, programs, and those in which lower is better."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from evalpipe import query
from metrics.core.errors import InputError
from metrics.libvmaf import batches, ffmpeg

pytestmark = pytest.mark.usefixtures("undrawn")
CODECS = """
[codecs.jpeg]
codec = "jpeg"
quality = [30, 60, 80, 95]
[codecs.webp]
codec = "webp"
quality = [30, 60, 80, 95]
"""
DISTANCE = """
import sys, numpy as np
def distance(x, y): return np.abs(x.samples.astype(int) - y.samples).mean()
def closeness(x, y): return -distance(x, y)
if __name__ == "__main__":
    from PIL import Image
    x, y = (np.array(Image.open(name), int) for name in sys.argv[1:])
    print("tool 1.0\\nerror:", np.abs(x - y).mean())
"""


@pytest.fixture
def study(tmp_path, photos, evalpipe, inline, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.open(photos / "coffee.png").crop((200, 100, 420, 280)).save("a.png")
    Path("mine.py").write_text(DISTANCE)

    def study(metrics, *, more="", codecs=CODECS, command="run", status=0):
        Path("s.toml").write_text(f'images = ["a.png"]\nmetrics = [{metrics}]\n{more}\n[report]\ncrops = 1\n{codecs}')
        done = evalpipe(command, "s.toml")
        assert done.status == status, done.err
        return done

    return study


def bd_rates():
    return dict(query("SELECT metric, bd_rate_percent FROM bd", "results").to_numpy().tolist())


def program(pattern=r"error: (\S+)", more=", higher_is_better = false"):
    command = json.dumps([sys.executable, "mine.py", "{reference}", "{distorted}"])
    return f"{{ name = 'tool', command = {command}, pattern = '{pattern}', color = false{more} }}"


def test_the_set_of_jpeg_ai_has_a_headline(study):
    done = study('"jpegai", "jpegai_nlpd"')
    rates = bd_rates()
    assert len(rates) == 7
    assert f"{np.mean(list(rates.values())):+.2f}" in done.out.partition("JPEG AI's seven metrics")[2]
    assert "seven metrics" in Path("results/reports/s/index.html").read_text()
    assert set(query("FROM points", "results")["color"]) == {"ycbcr"}


def test_the_set_of_aom_logs_cambi_and_passes_its_nightly(study):
    study('"aom"', command="nightly")
    study('"aom"', command="nightly")
    assert "logged but not compared" in study('"aom"').err
    assert [name for name, rate in bd_rates().items() if np.isnan(rate)] == ["aom_cambi"]
    assert query("FROM points", "results")["aom_cambi"].notna().all()


def test_a_task_calls_libvmaf_once(study, inline, monkeypatch):
    calls = []
    monkeypatch.setattr(batches, "run_filter", lambda *given: calls.append(given) or ffmpeg.run_filter(*given))
    study('"vmaf", "vmaf_neg"', more='color = "luma"', codecs='[codecs.x]\ncodec = "ltw"')
    points = query("FROM points ORDER BY bpp", "results")
    assert len(points) > 2 * len(inline) >= 2 * len(calls)
    assert points["vmaf"].is_monotonic_increasing


def test_a_failure_of_libvmaf_keeps_the_encodings(study, inline, monkeypatch):
    def fail(*_):
        raise InputError("libvmaf failed")

    with monkeypatch.context() as patch:
        patch.setattr(batches, "run_filter", fail)
        assert "libvmaf failed" in study('"vmaf"', status=3).err
    inline.clear()
    study('"vmaf"')
    assert sum(len(getattr(task, "streams", ())) for task in inline) == 8


def test_without_libvmaf_nothing_is_run(study, inline, monkeypatch):
    monkeypatch.setattr(ffmpeg, "_examined", lambda program: None)
    assert "evalpipe[vmaf]" in study('"vmaf"', status=2).err
    assert not inline


def test_a_falling_metric_gets_a_hint(study):
    said = study('"mine:distance", "mine:closeness"').err
    assert "distance fall as the rate rises" in said
    assert "higher_is_better = False" in said
    assert "of closeness" not in said


def test_a_program_is_a_metric_and_lower_may_be_better(study):
    study(f'"mine:closeness", {program()}')
    points, rates = query("FROM points", "results"), bd_rates()
    assert points["tool"].tolist() == pytest.approx((-points["closeness"]).tolist())
    assert rates["tool"] == pytest.approx(rates["closeness"])
    Path("mine.py").write_text(DISTANCE.replace("np.abs(x - y).mean()", "2 * np.abs(x - y).mean()"))
    study(program())
    assert query("FROM points", "results")["tool"].tolist() == pytest.approx((2 * points["tool"]).tolist())


@pytest.mark.parametrize(
    ("table", "status", "message"),
    [
        (program("error"), 2, "one pair of brackets"),
        (program(more=", higher = true"), 2, "higher"),
        (program().replace("{distorted}", "{decoded}"), 2, "must have {reference} and {distorted}"),
        (program(r"error: (\d+)"), 3, "only a part of a number"),
        (program(r"(\d+\.\d+)"), 3, "2 numbers"),
    ],
)
def test_mistakes_in_a_programs_table(study, table, status, message):
    assert message in study(table, status=status, codecs='[codecs.j]\ncodec = "jpeg"\nquality = [50]').err


def test_tuning_and_the_nightly_know_that_lower_is_better(study):
    grid = '[codecs.plain]\ncodec = "ltw"\ndelta = 0\n[codecs.grid]\ncodec = "ltw"\ndelta = [0, 0.2, 0.4, 0.6, 0.8, 1]'
    study('"butteraugli_3norm"', more='color = "luma"', codecs=grid)
    assert 0.2 <= query("FROM estimates", "results")["delta"].item() <= 0.6
    tables = '[codecs.j]\ncodec = "jpeg"\nquality = [30, 50, 70, 90]\noptimize = '
    study('"butteraugli_3norm"', codecs=tables + "true", command="nightly")
    study('"butteraugli_3norm"', codecs=tables + "false", command="nightly", status=1)


def test_the_case_of_a_distance(study, shared):
    """Pillow and bjontegaard 1.3.0 give -18.6 %."""
    Path("a.png").write_bytes((shared / "cases/distortion-metric-no-hint/image.png").read_bytes())
    study(program())
    assert bd_rates()["tool"] == pytest.approx(-18.6, abs=0.05)


def test_queries_compare_rgb_metrics_across_pixel_formats(study, evalpipe):
    for name, option in (("rgb", ""), ("planes", 'options.pixel_format = "yuv444p"')):
        study('"butteraugli_max", "vmaf"', more=f'name = "{name}"', codecs=f'[codecs.j]\ncodec = "jpeg"\n{option}')

    def change(metric):
        given = (f"--param={one}" for one in ("before=rgb", "after=planes", f"metric={metric}"))
        return json.loads(evalpipe("query", "compare-studies", *given, "--format=json").out)[0]["bd_rate_percent"]

    assert abs(change("butteraugli_max")) < 10
    assert change("vmaf") is None


def test_ssimulacra2_is_not_taken_for_an_ssim(study):
    said = study('"ssimulacra2", "ms_ssim_rgb"', more="bd.decibels = true").out
    assert "MS-SSIM in dB" in said
    assert "raw" not in said
