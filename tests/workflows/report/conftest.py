import os
import sys

import pytest
from PIL import Image
from selenium import webdriver

from pipeline.study.file import load_study
from workflows.run.runner import RunOptions, run_study

STANDARD = """
[codecs.jpeg]
codec = "jpeg"
quality = [5, 15, 40, 70, 90]
[codecs.j2k]
codec = "jpeg2000"
bpp = [0.25, 0.5, 1, 2, 3]
"""
# A JPEG coder that logs its calls, and fails at quality 13 or while a file `broken` is there.
PROGRAM = """
import os, sys
from PIL import Image
from selenium import webdriver
source, target, *quality = sys.argv[1:]
print(*quality, file=open("calls.log", "a"))
if quality == ["13"] or os.path.exists("broken"):
    sys.exit("<b>unlucky</b>")
Image.open(source).save(target, **({"format": "JPEG", "quality": int(quality[0])} if quality else {}))
"""


class Folder:
    """A user's folder, with a study that runs in this process."""

    standard = STANDARD

    def __init__(self, path, photos):
        self.path, self.results, self._photos = path, path / "results", photos
        self.report = self.results / "reports" / "mine"
        (path / "images").mkdir()
        (path / "coder.py").write_text(PROGRAM)

    def images(self, *names, side=192):
        for name, photo in zip(names, ("astronaut", "camera", "coffee"), strict=False):
            with Image.open(self._photos / f"{photo}.png") as image:
                image.crop((150, 100, 150 + side, 100 + side)).save(self.path / "images" / f"{name}.png")

    @staticmethod
    def command(qualities):
        start = f'["{sys.executable}", "coder.py"'
        return (
            f'[codecs.outside]\ncodec = "command"\nquality = {qualities}\n'
            f'encode = {start}, "{{input}}", "{{stream}}", "{{quality}}"]\n'
            f'decode = {start}, "{{stream}}", "{{output}}"]\n'
        )

    def run(self, codecs=STANDARD, keys="", crops=0, **options):
        study = self.path / "study.toml"
        study.write_text(f'name = "mine"\nimages = ["images"]\n{keys}\n[report]\ncrops = {crops}\n{codecs}')
        return run_study(load_study(study), self.results, RunOptions(**options))


@pytest.fixture
def folder(tmp_path, photos, inline):
    return Folder(tmp_path, photos)


FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=1280,900"
)


@pytest.fixture
def browser(program, tmp_path):
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    for flag in FLAGS.split() + ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
        options.add_argument(flag)
    options.add_experimental_option("prefs", {"download.default_directory": str(tmp_path / "downloads")})
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver"))) as driver:
        yield driver
