import csv

import numpy as np
import pytest
from PIL import Image


@pytest.fixture
def image(tmp_path):
    """Flat on the left, at the least activity of 4; stripes of activity 64 on the right."""
    rows, columns = np.indices((96, 100))
    Image.fromarray((100 + (columns >= 48) * (rows % 2 * 32 - 16)).astype(np.uint8)).save(tmp_path / "in.png")
    return tmp_path / "in.png"


def read(path):
    with path.open() as file:
        return [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)]


def test_the_table(evalpipe, image, tmp_path):
    result = evalpipe("qpmap", image, "--block", 16, "--csv", tmp_path / "map.csv")
    blocks = {(row["x"], row["y"]): row for row in read(tmp_path / "map.csv")}
    flat, busy = blocks[16, 16], blocks[64, 16]
    assert (result.status, len(blocks), blocks[96, 80]["width"]) == (0, 42, 4)
    assert flat["weight"] / busy["weight"] == pytest.approx(16)
    assert busy["lambda_factor"] / flat["lambda_factor"] == pytest.approx(16)
    assert busy["qp_offset"] - flat["qp_offset"] == 12
    assert "Cb" not in result.out


def test_a_colour_image_and_its_picture(evalpipe, photos, tmp_path):
    result = evalpipe("qpmap", photos / "chelsea.png", "--csv", tmp_path / "map.csv", "--picture", tmp_path / "map.svg")
    assert "Cr QP offset" in result.out
    assert "cb_qp_offset" in read(tmp_path / "map.csv")[0]
    assert "QP offset (negative: finer steps)" in (tmp_path / "map.svg").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--picture", "in.png"), "it is the input"),
        (("--picture", "map.gif"), ".png, .svg, .pdf"),
        (("--picture", "map.png", "--csv", "map.png"), "both name"),
        (("--csv", "absent/map.csv"), "cannot write absent/map.csv"),
        (("--block", "0"), "--block"),
    ],
)
def test_mistakes(evalpipe, image, monkeypatch, options, message):
    monkeypatch.chdir(image.parent)
    before = image.read_bytes()
    result = evalpipe("qpmap", image, *options)
    assert result.status == 2 and message in result.err
    assert list(image.parent.iterdir()) == [image] and image.read_bytes() == before
