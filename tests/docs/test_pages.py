"""Every command and study in the README and the manual runs, on small stand-ins for the files that it names."""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from codec.files.frames import to_frame
from codec.files.y4m import write_y4m
from metrics import Picture
from workflows.cli import build_app
from workflows.studies.bundled import bundled_studies

pytestmark = pytest.mark.usefixtures("undrawn")
ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*/*.md"))]
WALKTHROUGHS_AND_INDEX = sorted(ROOT.glob("docs/*.md"))
STUDY = """name = "{name}"
images = ["photos"]
[codecs.usq]
codec = "ltw"
quantizer = "usq"
step = [2, 4, 8, 16, 32]
[codecs.jpeg2000]
codec = "jpeg2000"
bpp = [0.5, 1, 2, 4]
[report]
crops = 0
"""
# These need a network, a GPU or another machine, and are only parsed.
ELSEWHERE = re.compile(r"^view|^bisect|--download|tls://|(--cluster|--backend) cuda|gpu-check|^doctor")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def commands(page):
    text = page.read_text().replace("\\\n", " ")
    lines = re.findall(
        r"^(?:\$ | {4})?(?:\S+/bin/)?evalpipe (\S.*)",
        "".join(blocks(page, "(?:sh|console)")).replace("\\\n", " "),
        re.M,
    )
    return [shlex.split(line, comments=True) for line in [*lines, *re.findall(r"^ {4}evalpipe (\S.*)", text, re.M)]]


@pytest.fixture
def folder(tmp_path, photos, monkeypatch):
    """A user's folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("EVALPIPE_DATA", str(tmp_path / "data"))
    for place in ("photos", "held-out", "images", "workflows/photos", "kodak", "test116", "classic"):
        Path(place).mkdir(parents=True)
    for index, name in enumerate(["photos/camera", "photos/coffee", "held-out/chelsea", "images/astronaut"]):
        Image.open(photos / f"{Path(name).name}.png").crop((100 + index, 100, 276 + index, 276)).save(f"{name}.png")
    for place in ("workflows/photos", "kodak", "test116", "classic"):
        shutil.copy("photos/camera.png", place)
    original = np.asarray(Image.open("photos/coffee.png"))
    for name, samples in (("original", original), ("photo", original), ("decoded", original & 0xF8)):
        Image.fromarray(samples).save(f"{name}.png")
        with Path(f"{name}.y4m").open("wb") as file:
            write_y4m(file, [to_frame(Picture(samples, 255), "420")] * 2)
    for name, first in (("anchor", 2), ("test", 1)):
        Path(f"{name}.csv").write_text("rate,quality\n" + "".join(f"{first * 2**i},{30 + 3 * i}\n" for i in range(4)))
    rows = (f"{name},{first * 2**i},{30 + 3 * i}\n" for name, first in (("hm", 2), ("vtm", 1)) for i in range(4))
    Path("both.csv").write_text("codec,kbps,Y-PSNR\n" + "".join(rows))
    pairs = "original.png,decoded.png,3,a\noriginal.png,photo.png,5,b\n"
    Path("scores.csv").write_text(f"reference,distorted,mos,distortion\n{pairs}")
    Path("study.toml").write_text(STUDY.format(name="mine"))
    Path("demo").write_text(STUDY.format(name="demo"))
    return tmp_path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_page_runs(page, folder, evalpipe, inline, program, monkeypatch):
    # A block that defines something is the reader's mine.py.
    python = blocks(page, "python")
    modules = [block for block in python if re.search(r"^(def|class) ", block, re.M)]
    Path("mine.py").write_text("\n".join(modules))
    lines = commands(page)
    for name in {"cwebp", "ffmpeg"} & set(re.findall(r"\w+", page.read_text().lower())):
        program(name)
    if any(line[0] in ("export", "query", "report") for line in lines):
        assert evalpipe("run", "demo").status == 0
    if page.name == "nightly.md":
        assert evalpipe("nightly", "study.toml").status == 0

    for line in lines:
        if ELSEWHERE.search(" ".join(line)):
            parse(line)
            continue
        # Slurm and the papers' studies have tests of their own; here they are planned.
        large = line[0] == "run" and ("slurm" in line or set(line) & set(bundled_studies()) - {"demo"})
        done = evalpipe(*line, *["--dry-run", "--images", "photos", "--test-images", "held-out"] * bool(large))
        assert done.status == 0, (line, done.err)

    for block in blocks(page, "toml"):
        table = tomllib.loads(block)
        if "codecs" in table:
            Path("block.toml").write_text(("" if "images" in table else 'images = ["photos"]\n') + block)
        elif table.keys() & {"nightly", "tuning", "bd", "report"}:
            Path("block.toml").write_text(STUDY.format(name="mine").split("[report]")[0] + block)
        else:
            continue
        done = evalpipe("run", "block.toml", *["--dry-run"] * ("codecs" not in table))
        assert done.status == 0, (block, done.err)

    for block in python:
        exec(block, {})


def parse(line):
    from typer.main import get_command

    get_command(build_app()).commands[line[0]].make_context(line[0], line[1:])


def headings(page):
    titles = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


def test_links_lead_somewhere():
    dead = []
    for page in [*PAGES, *WALKTHROUGHS_AND_INDEX, ROOT / "CHANGELOG.md"]:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in headings(target)):
                dead.append((page.name, path, anchor))
    assert dead == []


def test_the_index_lists_every_page():
    index = ROOT / "docs/README.md"
    pages = {*PAGES[1:], *WALKTHROUGHS_AND_INDEX} - {index}
    assert [page for page in pages if f"({page.relative_to(index.parent)})" not in index.read_text()] == []
