"""Edits in a copy of the checkout: which versions move."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# By their declarations alone, which needs no kernel.
SCRIPT = """
import json
from codec import get_codec
from metrics import get_metric
from metrics.core.scorer import Scorer
found = {name: type(get_codec(name)).declared.text for name in ("ltw", "jpeg", "command")}
found |= {name: get_metric(name).version() for name in ("psnr", "ssim", "vif")}
print(json.dumps(found | {"scorer": Scorer.declared.text}))
"""
CODE = "\nEDITED = 1\n"


@pytest.mark.parametrize(
    ("file", "edit", "moved"),
    [
        ("metrics/core/picture.py", '\n# A comment.\n\n"""And a docstring."""\n', ""),
        ("metrics/bjontegaard/deltas.py", CODE, ""),
        ("codec/ltw/quantizer/csf.py", CODE, "ltw"),
        ("codec/ltw/cuda/trees.py", CODE, "ltw"),
        ("codec/files/pnm.py", CODE, "command"),
        ("metrics/ssim/kernels.py", CODE, "ssim vif"),
        ("metrics/psnr/cuda.py", CODE, "psnr"),
        ("metrics/cuda_scorer.py", CODE, "scorer"),
        ("metrics/core/picture.py", CODE, "ltw psnr ssim vif scorer"),
    ],
)
def test_an_edit_moves_the_versions_that_rest_on_it_and_no_others(tmp_path, file, edit, moved):
    for package in ("codec", "metrics"):
        shutil.copytree(ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    with (tmp_path / file).open("a") as source:
        source.write(edit)
    versions = json.loads(subprocess.check_output([sys.executable, "-c", SCRIPT], cwd=tmp_path))
    assert [name for name, text in versions.items() if "+edited." in text] == moved.split(), "or run `make seal`"
