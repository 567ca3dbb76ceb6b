import json

import numpy as np
import pytest
from PIL import Image


@pytest.fixture
def table(tmp_path, photos):
    x = np.asarray(Image.open(photos / "camera.png"))[:64, 200:264]
    Image.fromarray(x).save(tmp_path / "x.png")
    lines = ["Reference;Distorted;DMOS;kind", "x.png;x.png;0;$a"]
    for level in range(1, 13):
        Image.fromarray(x ^ level).save(tmp_path / f"{level}.png")
        lines.append(
            f"x.png;{level}.png;{np.mean((x.astype(int) - (x ^ level)) ** 2):.4f};$a".replace(".", ",").replace(
                ",png", ".png"
            )
        )
    (tmp_path / "t.csv").write_text("\r\n".join(lines), "utf-8-sig")
    return tmp_path / "t.csv"


def test_a_spreadsheets_table(evalpipe, table):
    plot = table.with_name("p.svg")
    done = evalpipe("correlate", table, "--metric=psnr", "--score-column=dmos", "--by=kind", "--json", "--plot", plot)
    found = json.loads(done.out)["psnr"]
    assert (found["n"], found["sign"], found["srocc"]) == (12, -1, pytest.approx(1))
    assert found["groups"]["$a"]["krocc"] == pytest.approx(1)
    assert "psnr leaves out 1 of 13 pairs: infinite" in done.err
    assert "Spearman 1.000" in plot.read_text()


def test_mistakes_name_the_place(evalpipe, table):
    assert "no column 'mos'" in evalpipe("correlate", table).err
    Image.new("L", (9, 9)).save(table.with_name("2.png"))
    assert "line 4" in evalpipe("correlate", table, "--score-column=dmos").err
    table.with_name("1.png").unlink()
    done = evalpipe("correlate", table, "--score-column=dmos")
    assert done.status == 2
    assert "line 3: there is no file" in done.err


def test_ivc(evalpipe, shared):
    """SciPy's figures."""
    done = evalpipe("correlate", shared / "data/ivc-scores/scores.csv", "--metric=wpsnr", "--by=distortion", "--json")
    found = json.loads(done.out)["wpsnr"]
    rows = found["groups"]["jpeg"], found["groups"]["j2000"], found
    assert [row["srocc"] for row in rows] == pytest.approx([0.8998, 0.9329, 0.9210], abs=1e-4)
