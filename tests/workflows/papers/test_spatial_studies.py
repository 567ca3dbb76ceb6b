import numpy as np
import pytest

from pipeline.tables.results import Results
from workflows.papers.analyses import extra_sections
from workflows.studies.bundled import bundled_studies

pytestmark = pytest.mark.usefixtures("inline")


@pytest.fixture(autouse=True)
def no_page(monkeypatch):
    """Drawing a whole report would take most of the time."""
    monkeypatch.setattr("workflows.report.build.write_report", lambda results: "none")


def analysed(project, name):
    """The paper's section: its paragraphs, and its tables and plots by name."""
    (section,) = extra_sections(Results(project.results, name))
    named = {part.name: getattr(part, "frame", part) for part in section.parts if not isinstance(part, str)}
    return " ".join(part for part in section.parts if isinstance(part, str)), named


def run(project, evalpipe, name, changes):
    """A bundled study, cut down, on two small images."""
    for index, stem in enumerate(["Mandrill", "other"]):
        project.image(f"few/{stem}.png", 4 * index, size=128)
    text = bundled_studies()[name].read_text()
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    project.study.write_text(text)
    return evalpipe(*project.arguments, "--images", project.folder / "few")


def test_lifting_sets_its_gains_beside_the_papers(project, evalpipe):
    changes = {"0.1, 0.25, 0.5, 0.75, 1, 1.5, 2": "0.5, 0.75, 1", "[report]": "[report]\ncrops = 1"}
    done = run(project, evalpipe, "lifting", changes)
    assert done.status == 0, done.err
    _, parts = analysed(project, "lifting")
    points = project.table("points")
    own = points[points["image"] == "Mandrill"].sort_values("bpp").groupby("label")

    def mean(label, metric):
        curve = own.get_group(label)
        return np.interp(np.linspace(0.5, 1), curve["bpp"], curve[metric]).mean()

    assert parts["lifting_table1"].to_numpy().tolist() == [
        [
            "baboon",
            pytest.approx(100 * (mean("weights", "ssim") - mean("variance", "ssim")), rel=0.1),
            pytest.approx(100 * (mean("saliency", "ssim") - mean("weights", "ssim")), abs=0.1),
        ]
    ]
    (row,) = parts["lifting_table2_compared"].itertuples()
    assert row.delta1_psnr_db == pytest.approx(mean("weights", "psnr") - mean("variance", "psnr"), abs=0.1)
    assert (row.our_image, row.delta1_psnr_db_published) == ("Mandrill", 3.474)

    weights = points[points["label"] == "weights"]
    misses = 10 * np.log10(weights["weighted_subband_mse"] / 255**2) + weights["psnr"]
    reported = parts["lifting_estimates"].query("label == 'weights'")["mean_miss_db"]
    assert reported.iloc[0] == pytest.approx(misses.mean())
    assert sum(len(panel.images) for panel in parts["lifting_saliency_1"].figure.axes) == 5


def test_qpa_compares_each_codec_with_itself(project, evalpipe):
    changes = {'codec = "hevc"': 'codec = "ltw"\ncsf = "2017"', ', "ms_ssim"': "", "[report]": "[report]\ncrops = 0"}
    done = run(project, evalpipe, "qpa", changes)
    assert done.status == 0, done.err
    text, parts = analysed(project, "qpa")
    summary = parts["qpa_bd"].set_index(["label", "metric"])
    assert set(zip(summary.index.get_level_values("label"), summary["anchor"], summary["variant"], strict=True)) == {
        (label, label, "qpa=true") for label in ("hevc", "ltw")
    }
    stored = project.table("bd").query("label == 'hevc' and metric == 'wpsnr'")["bd_rate_percent"]
    assert summary.loc[("hevc", "wpsnr"), "bd_rate_percent"] == pytest.approx(stored.mean())
    loss = summary.loc[("ltw", "psnr"), "bd_rate_percent"]
    assert f"costs {loss:.1f} % of the rate at equal PSNR" in text


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("lifting", {'allocation = "variance"': ""}, 'allocation = "variance"'),
        ("qpa", {'codec = "hevc"': 'codec = "ltw"', "[false, true]": "true", 'modes = ["qpa"]': ""}, "[false, true]"),
    ],
)
def test_a_study_that_lacks_a_label_is_refused(project, evalpipe, name, changes, cause):
    done = run(project, evalpipe, name, changes)
    assert done.status == 2
    assert cause in done.err
