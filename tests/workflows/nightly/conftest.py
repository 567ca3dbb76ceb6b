import json
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from pipeline.study.file import load_study
from pipeline.study.thresholds import NightlySettings
from workflows.nightly.record import Stamp
from workflows.nightly.snapshot import Facts, ImageFacts, LabelFacts, Snapshot

RATES = {20: (0.25, 28.0), 40: (0.5, 31.0), 60: (1.0, 35.0), 80: (2.0, 40.0)}
IMAGES = ("a", "b", "c", "d")

# A real codec in a few lines of shell: it drops low bits and deflates the rest. Like a shared library, the files `pad`
# and `crash` change what it does without changing its version. Each holds an image's width, or `all`.
ENCODER = r"""#!/bin/sh
hits() { [ -f "$1" ] && read -r which <"$1" && { [ "$which" = all ] || [ "$which" = "$2" ]; }; }
hits crash "$4" && { echo "assertion <failed> in rdo.c" >&2; exit 134; }
hits hang "$4" && { touch hanging; exec sleep 60; }
{ head -n 3 "$2"; tail -n +4 "$2" | LC_ALL=C tr '\000-\377' "$(cat "table$1")"; } | gzip -n >"$3"
if hits pad "$4"; then size=$(wc -c <"$3"); head -c $(((size + 25) / 50)) /dev/zero >>"$3"; fi
"""
STUDY = """
name = "team"
images = ["images"]
[codecs.mine]
codec = "command"
encode = ["./encode", "{step}", "{input}", "{stream}", "{width}"]
decode = ["sh", "-c", 'gzip -dc <"$1" >"$2"', "sh", "{stream}", "{output}"]
input_format = "pnm"
step = [4, 8, 16, 32]
[nightly]
on_failure = ["sh", "-c", 'cat >alarm.md; printf "%s\\n" "$@" "$EVALPIPE_VERDICT" >>alarm', "sh", "{verdict}", "{json}"]
"""


@pytest.fixture(scope="session")
def make_team():
    """A folder with a study, an outside codec and three images, 96, 97 and 98 pixels wide."""

    def make(folder):
        (folder / "images").mkdir(parents=True)
        random = np.random.default_rng(7)
        for width, name in enumerate(["calm", "odd <&> one", "plain"], 96):
            Image.fromarray(random.integers(0, 256, (96, width), np.uint8)).save(folder / "images" / f"{name}.png")
        for step in (4, 8, 16, 32):
            (folder / f"table{step}").write_text("".join(f"\\{v // step * step + step // 2:03o}" for v in range(256)))
        (folder / "encode").write_text(ENCODER)
        (folder / "encode").chmod(0o755)
        (folder / "study.toml").write_text(STUDY)
        return team_at(folder)

    return make


def team_at(folder):
    outputs = folder / "results" / "reports" / "team" / "nightly"
    return SimpleNamespace(
        folder=folder,
        study=folder / "study.toml",
        results=folder / "results",
        baseline=folder / "results" / "baselines" / "team.parquet",
        outputs=outputs,
        options=[folder / "study.toml", "--results", folder / "results", "--workers", "1"],
        night=lambda: json.loads((outputs / "nightly.json").read_text(), parse_constant=pytest.fail),
        moved_to=team_at,
    )


@pytest.fixture(scope="session")
def study_with(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "s.toml"
    path.write_text('metrics = ["psnr", "ssim"]\n[codecs.mine]\ncodec = "jpeg"\n[codecs.other]\ncodec = "jpeg"\n')
    study = load_study(path)
    return lambda **limits: study.model_copy(update={"nightly": NightlySettings(**limits)})


@pytest.fixture(scope="session")
def snapshot():
    """A night made by hand. `scale` multiplies the sizes of the label `mine`, on all images or by image."""

    def make(scale=1.0, *, images=IMAGES, labels=("mine",), metrics=("psnr",), rates=RATES, ladder=False, **facts):
        rows = []
        for image in images:
            for label in labels:
                factor = 1 if label != "mine" else scale.get(image, 1) if isinstance(scale, dict) else scale
                for quality, (bpp, psnr) in rates.items():
                    rate = {"rate_setting": "" if ladder else f"quality={quality}", "bpp": bpp * factor}
                    scores = {"psnr": psnr, "ssim": 1 - 10 ** (-psnr / 20)}
                    rows.append({"image": image, "label": label, **rate, **{name: scores[name] for name in metrics}})
        points = pd.DataFrame(rows).assign(split="train", variant="", lossless=False, encode_seconds=1.0)
        points = points.assign(decode_seconds=0.001, size_bytes=(points["bpp"] * 1e4).round().astype(int))
        usual = {
            "study": "s",
            "stamp": Stamp(run_id="base", time=datetime(2026, 1, 1, tzinfo=UTC), codec_versions={"mine": "v0"}),
            "images": [ImageFacts(split="train", name=name, digest=f"pixels of {name}") for name in images],
            "labels": {label: LabelFacts(color="luma", parameters={"codec": "jpeg"}) for label in labels},
            "metric_versions": dict.fromkeys(metrics, "1"),
            "failures": [],
        }
        return Snapshot(Facts(**usual | facts), points)

    return make
