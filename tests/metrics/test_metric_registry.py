import numpy as np
import pytest

from metrics.core.errors import InputError
from metrics.core.picture import Picture
from metrics.core.plugins.loading import load_plugin
from metrics.core.scorer import Scorer
from metrics.registry import BUILT_IN, ENTRY_POINTS, get_metric, metric_names

SOURCE = """
from metrics.core.base import Metric, UndefinedMetricError
from metrics.psnr.metric import Psnr

def worst(reference, distorted):
    return abs(reference.samples.astype(int) - distorted.samples).max()

class Worst(Metric):
    name, unit, higher_is_better = "peak_error", "levels", False

    def prepare(self, reference):
        return lambda distorted: abs(reference.samples.astype(int) - distorted).max()

class Versioned(Worst):
    def version(self):
        return "weights-7"

class Derived(Psnr):
    pass

class Abstract(Metric):
    pass

instance = Worst()
number = 3
psnr = SSIM = worst

def in_place(reference, distorted):
    reference.samples[:] += 1
    distorted.samples[:] = 0
    return reference.samples.max()

def declines(reference, distorted):
    raise UndefinedMetricError("not for this image")

def raises(reference, distorted):
    return 1 / 0

def forgets(reference, distorted):
    pass
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    return tmp_path


def score(*metrics):
    scorer = Scorer(Picture(np.full((2, 2), 10), 255), metrics)
    distorted = np.full((2, 2), 13, np.uint8)
    scorer.score(distorted)
    return scorer.score(distorted)


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in(name):
    metric = get_metric(name)
    assert metric.name == name
    assert metric.decibel_form == ("ssim" in name.split("_") and not name.endswith("_db"))
    assert (metric.unit == "dB") == ("psnr" in name or name.endswith("_db") or name == "ciede2000")
    assert metric.version().endswith(metric.declared.text)


def test_a_misspelt_name():
    with pytest.raises(InputError, match="Did you mean 'ms_ssim'"):
        get_metric("ms-ssim")


@pytest.mark.parametrize(
    ("target", "name"),
    [("worst", "worst"), ("Worst", "peak_error"), ("instance", "peak_error"), ("Versioned", "Versioned")],
)
def test_forms_of_plugin(folder, target, name):
    metric = get_metric(f"mine:{target}", folder)
    assert score(metric).values == {name: 3.0}
    assert (metric.unit, metric.higher_is_better) == (("", True) if target == "worst" else ("levels", False))


def test_versions(folder):
    def version(target):
        return get_metric(f"mine:{target}", folder).version()

    digest = load_plugin("mine:worst", ENTRY_POINTS, folder).version
    assert version("worst") == version("Worst") == digest
    assert version("Versioned") == f"{digest}, weights-7"
    assert get_metric("psnr").version() in version("Derived")
    (folder / "mine.py").write_text(SOURCE.replace("max()", "min()"))
    assert version("worst") != digest


def test_an_entry_point(tmp_path, monkeypatch):
    (tmp_path / "installed_metric.py").write_text(SOURCE)
    info = tmp_path / "installed_metric-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: installed_metric\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[{ENTRY_POINTS}]\nlinf = installed_metric:worst\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert metric_names() == [*BUILT_IN, "linf"]
    assert score(get_metric("linf")).values == {"linf": 3.0}


def test_names_that_were_once_free_stay_the_users(tmp_path, monkeypatch):
    (tmp_path / "older_metric.py").write_text(SOURCE + "ssimulacra2 = worst\n")
    assert score(get_metric("older_metric:ssimulacra2", tmp_path)).values == {"ssimulacra2": 3.0}
    info = tmp_path / "older_metric-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: older_metric\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[{ENTRY_POINTS}]\nms_ssim_rgb = older_metric:worst\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert score(get_metric("ms_ssim_rgb")).values == {"ms_ssim_rgb": 3.0}


def test_working_in_place_disturbs_nothing(folder):
    values = score(get_metric("mine:in_place", folder), get_metric("psnr")).values
    assert values == {"in_place": 11, "psnr": pytest.approx(20 * np.log10(255 / 3))}


def test_a_plugin_may_decline(folder):
    assert score(get_metric("mine:declines", folder)).missing == {"declines": "not for this image"}


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ("psnr", "as a built-in metric is"),
        ("SSIM", "as a built-in metric is"),
        ("number", "is not a metric"),
        ("Abstract", "abstract"),
        ("raises", r"ZeroDivisionError.*mine\.py, line"),
        ("forgets", "returned NoneType"),
    ],
)
def test_mistakes(folder, target, message):
    with pytest.raises(InputError, match=message):
        score(get_metric(f"mine:{target}", folder))
