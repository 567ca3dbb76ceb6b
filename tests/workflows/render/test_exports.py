import csv
import io
import os
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pandas as pd
import pytest
from matplotlib.figure import Figure

from workflows.render.content import Plot, Section, Table
from workflows.render.files import exports
from workflows.render.markdown import markdown_text
from workflows.render.page import render_page

NAMES = ["=1+1", "@x", "a|b_c *d*", r"\input{x} $\bad$ 5% & #^~", "[1]", "<b>é ξ 猫</b>", "two\nlines\x1b", "-3"]


def files_of(part):
    return {name: content.decode("utf-8", "replace") for name, content in exports([Section("", [part])]).items()}


def table(rows=1):
    frame = pd.DataFrame({"image": NAMES * rows, "rate_%": [-1 / 3, None] * (4 * rows)})
    return Table("t", "Rate & ξ", frame, "A 95 % note.", formats={"rate_%": "+.2f"})


def test_csv_has_full_precision_and_no_formula():
    rows = list(csv.reader(io.StringIO(files_of(table())["t.csv"])))
    assert rows[:3] == [["image", "rate_%"], ["'=1+1", repr(-1 / 3)], ["'@x", ""]]
    assert [row[0] for row in rows[3:]] == NAMES[2:]


def test_markdown_shows_names_as_they_are():
    from markdown_it import MarkdownIt

    parser = MarkdownIt().enable("table")
    for name in [*NAMES[:6], "[a](b)", "_a_", "# a", "- a", "`a`", "&amp;"]:
        tokens = parser.parse(markdown_text(name))
        assert [(child.type, child.content) for child in tokens[1].children] == [("text", name)]
    assert parser.render(files_of(table())["t.md"]).count("<td") == 2 * len(NAMES)


def test_latex_escapes():
    text = files_of(table())["t.tex"]
    assert r"=1+1 & $-$0.33 \\" in text and r"\textbackslash{}input\{x\} \$" in text and r"{[}1{]}" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles(tmp_path):
    body = "".join(files_of(table(rows))["t.tex"] for rows in (0, 1, 10))
    start = r"\documentclass{article}\usepackage{booktabs,graphicx,longtable}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{start}\n{body}\\end{{document}}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-draftmode", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout[-1000:]


def test_a_dollar_in_a_figure_is_a_dollar():
    figure = Figure()
    axes = figure.subplots()
    axes.bar([r"$\bad$ 猫"], [100], log=True)
    axes.set_title("$a$\x1b")
    svg = ElementTree.fromstring(files_of(Plot("p", "", figure))["p.svg"])
    texts = {text.text for text in svg.iter("{http://www.w3.org/2000/svg}text")}
    assert {r"$\bad$ 猫", r"$a$\x1b"} <= texts and not any("mathdefault" in text for text in texts if text)


def test_a_huge_table_is_cut_on_the_page_and_says_so():
    page = render_page("", "", [Section("", [Table("t", "", pd.DataFrame(0, range(2_000), range(100)))])])
    assert "first 1500 of 2000 rows" in page


def test_no_writable_home_is_no_noise(tmp_path):
    (home := tmp_path / "file").touch()
    places = ("XDG_", "MPL")
    env = {key: value for key, value in os.environ.items() if not key.startswith(places)} | {"HOME": str(home)}
    done = subprocess.run([sys.executable, "-c", "import workflows.render.style"], env=env, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
