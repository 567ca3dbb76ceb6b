"""Mean curves: against published ones, in the paper's figure and table, and as files."""

import json
import re
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import PchipInterpolator

from evalpipe import load_study, query
from pipeline.compare.means import rank_conflicts

RATES, PSNR = [0.7, 1.5, 2.6, 4.2], [28.0, 34.0, 41.0, 48.0]
PAPER = '[curves.paper]\nfile = "paper.txt"\noptions.title = "Their $5 & more"\n'


@pytest.fixture(autouse=True)
def paper(project):
    (project.folder / "paper.txt").write_text("".join(f"{r}, {q}\n" for r, q in zip(RATES, PSNR, strict=True)))


def bd_rate(anchor, test):
    low, high = max(anchor[1][0], test[1][0]), min(anchor[1][-1], test[1][-1])
    areas = [PchipInterpolator(quality, np.log(rate)).integrate(low, high) for rate, quality in (anchor, test)]
    return 100 * np.expm1((areas[1] - areas[0]) / (high - low))


def test_a_published_anchor(project, evalpipe, inline, program):
    project.write(
        project.toy("a", 'options.title = "Ours"'), project.toy("b", "times = 2"), PAPER, keys='anchor = "paper"'
    )
    done = evalpipe(*project.arguments)
    assert done.status == 0 and "(bd_of_means) against paper" in done.out
    means = project.table("points").groupby(["label", "step"])[["bpp", "psnr"]].mean()
    expected = {name: bd_rate((RATES, PSNR), means.loc[name].to_numpy()[::-1].T) for name in "ab"}
    found = query("FROM bd_of_means", project.results)
    assert dict(zip(found["label"], found["bd_rate_percent"], strict=True)) == pytest.approx(expected)
    assert list(found) == [name for name in query("FROM bd", project.results) if name != "image"]
    assert "paper" not in {*project.table("bd")["anchor"], *project.table("bd")["label"]}

    report = project.results / "reports" / "mine"
    figure = (report / "rd_psnr.svg").read_text()
    assert all(text in figure for text in ("Ours", "Their $5 &amp; more", "PSNR [dB]", "Rate [bpp]", 'width="252pt"'))
    [bold] = re.findall(r"(?m)^(.*) & \\textbf", (report / "paper_table_of_means.tex").read_text())
    assert bold == ("Ours" if expected["a"] < 0 else r"Their \$5 \& more")
    (report / "p.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
        r"\input{paper_table}\input{paper_table_of_means}\includegraphics{rd_psnr}\end{document}"
    )
    subprocess.run(
        [program("pdflatex"), "-halt-on-error", "p.tex"], cwd=report, check=True, capture_output=True, input=b""
    )

    assert evalpipe("export", "--curves", "--to", project.folder / "out", "--results", project.results).status == 0
    exported = json.loads((project.folder / "out/a.json").read_text())
    assert exported["name"] == "Ours" and exported["results"]["bpp"] == pytest.approx(sorted(means.loc["a", "bpp"]))
    assert len(exported["results"]["encoding_time"]) == 4
    again = evalpipe("bd", project.folder / "paper.txt", project.folder / "out/a.json", "--json")
    assert json.loads(again.out)["bd_rate_percent"] == pytest.approx(expected["a"])

    rows = project.table("points").query("label == 'a'").rename(columns={"bpp": "rate", "psnr": "quality"})
    rows[["image", "rate", "quality"]].to_csv(project.folder / "each.csv")
    mixed = json.loads(evalpipe("bd", project.folder / "paper.txt", project.folder / "each.csv", "--json").out)
    assert (mixed["comparison"], mixed["bd_rate_percent"]) == ("bd_of_means", pytest.approx(expected["a"]))


def test_a_mean_over_other_images_is_refused(project, evalpipe, inline):
    project.write(project.toy("a"), PAPER + "images = 24\n", project.toy("b", steps=(4, 8, 16, 33)))
    project.image("images/d.png", 3, first_pixel=7)
    source = project.folder / "toy_codec.py"
    source.write_text(
        source.read_text().replace(
            '(self.folder / f"raise-{step}").exists()', "(step, picture.samples[0, 0]) == (33, 7)"
        )
    )
    assert evalpipe(*project.arguments).status == 3
    rows = project.table("bd_of_means").set_index("label")
    assert rows["bd_rate_percent"].isna().all()
    assert "lacks points or scores on d" in rows.loc["b", "reason"]
    assert rows.loc["paper", "reason"] == "paper is a mean over 24 images, but the study has 4"


def test_methods_that_rank_differently_are_warned_of():
    keys = {"split": "train", "label": ["a", "b"], "variant": "", "anchor": "z", "anchor_variant": "", "metric": "psnr"}
    summary = pd.DataFrame(keys | {"bd_rate_percent": [-5.0, -3.0], "n": 2, "of": 2})
    agree, differ = (
        pd.DataFrame(keys | {"bd_rate_percent": own, "warning": ""}) for own in ([-9.0, -1.0], [-2.0, -4.0])
    )
    assert rank_conflicts(summary, agree) == []
    assert "image by image b loses to a" in rank_conflicts(summary, differ)[0]
    assert rank_conflicts(summary.assign(n=1), differ) == []
    close = [-5.0, -4.95]
    assert rank_conflicts(summary.assign(bd_rate_percent=close), differ.assign(bd_rate_percent=close[::-1])) == []


def test_jpeg_against_compressai_s_published_curve(project, evalpipe, inline, shared):
    project.study.write_text(
        f'images = ["{shared}/data/kodak"]\nmetrics = ["psnr_rgb", "ms_ssim_rgb"]\nanchor = "theirs"\n'
        '[codecs.jpeg]\ncodec = "jpeg"\noptimize = false\nquality = [10, 30, 50, 70, 90]\n[bd]\ndecibels = true\n'
        f'[curves.theirs]\nfile = "{shared}/reference/published/kodak_jpeg.json"\nimages = '
        '"kodak"\n[report]\ncrops = 0\n'
    )
    assert evalpipe(*project.arguments).status == 0
    assert list(project.table("bd_of_means")["bd_rate_percent"]) == pytest.approx([-1.71, -4.21], abs=0.006)


@pytest.mark.parametrize(("metric", "color"), [("psnr_rgb", "ycbcr"), ("psnr", "luma")])
def test_a_colour_metric_against_a_published_curve_is_coded_in_colour(tmp_path, metric, color):
    (tmp_path / "paper.txt").write_text("0.5 30\n1 33\n2 37\n")
    keys = {"metrics": [metric], "codecs": {"jpeg": {"codec": "jpeg"}}, "curves": {"paper": {"file": "paper.txt"}}}
    assert load_study(keys, folder=tmp_path).labels[0].color == color
