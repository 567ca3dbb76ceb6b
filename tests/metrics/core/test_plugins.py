import os
import sys

import pytest

from metrics.core.errors import InputError
from metrics.core.picture import Picture
from metrics.core.plugins.loading import load_plugin, plugin_names

GROUP = "evalpipe.test"


def write(folder, files):
    """Every version of a file has the same time, as after two quick edits."""
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
        os.utime(folder / name, (4e9, 4e9))


@pytest.mark.parametrize("module", ["metrics", "codec"])
def test_a_file_may_share_its_name_with_a_package_of_ours(tmp_path, module):
    write(tmp_path, {f"{module}.py": "from metrics.core.picture import Picture\ndef f(): return Picture"})
    before, path = sys.modules.get(module), list(sys.path)
    plugin = load_plugin(f"{module}:f", GROUP, tmp_path)
    assert (plugin.name, plugin.target()) == ("f", Picture)
    assert (sys.modules.get(module), sys.path) == (before, path)


@pytest.mark.parametrize(
    ("source", "sibling"),
    [
        ("import helper\ndef f(): return helper.X", "helper.py"),
        ("def f():\n from helper import X\n return X", "helper.py"),
        ("from . import metrics\ndef f(): return metrics.X", "metrics.py"),
        ("import lib.deep\ndef f(): return lib.deep.X", "lib/deep.py"),
        ("from lib import deep\ndef f(): return deep.X", "lib/deep.py"),
        ("from lib import X\ndef f(): return X", "lib/__init__.py"),
    ],
)
def test_an_edit_to_a_sibling_is_loaded_and_changes_the_version(tmp_path, source, sibling):
    write(tmp_path, {"mine.py": source, sibling: "X = 1"})
    first = load_plugin("mine:f", GROUP, tmp_path)
    assert first.target() == 1
    write(tmp_path, {"unrelated.py": ""})
    assert load_plugin("mine:f", GROUP, tmp_path) == first
    write(tmp_path, {sibling: "X = 2"})
    second = load_plugin("mine:f", GROUP, tmp_path)
    assert second.target() == 2
    assert second.version != first.version
    assert not list(tmp_path.rglob("*.pyc"))


def test_folders_keep_apart_and_a_version_does_not_depend_on_the_place(tmp_path):
    for name, value in (("a", 1), ("b", 2), ("c", 1)):
        write(tmp_path / name, {"mine.py": "from helper import X", "helper.py": f"X = {value}"})
    a, b, c = (load_plugin("mine:X", GROUP, tmp_path / name) for name in "abc")
    assert (a.target, b.target) == (1, 2)
    assert a.version == c.version != b.version


def test_a_data_folder_does_not_hide_a_library(tmp_path):
    write(tmp_path, {"json/a.json": "", "mine.py": "import json\nX = json.dumps(1)"})
    assert load_plugin("mine:X", GROUP, tmp_path).target == "1"


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("\nimport not_installed", r"No module named 'not_installed' \(.*mine\.py, line 2\)"),
        ("\n\ndef f(:", r"SyntaxError.*mine\.py, line 3"),
        ("import json\njson.loads('x')", r"JSONDecodeError.*mine\.py, line 2"),
        ("raise SystemExit(3)", r"SystemExit.*line 1"),
        ("def scores(): pass", r"mine\.py has no 'score'\. Did you mean 'scores'"),
    ],
)
def test_errors_give_the_file_and_line_and_a_mended_file_loads(tmp_path, source, message):
    write(tmp_path, {"mine.py": source})
    with pytest.raises(InputError, match=message):
        load_plugin("mine:score", GROUP, tmp_path)
    write(tmp_path, {"mine.py": "score = 5"})
    assert load_plugin("mine:score", GROUP, tmp_path).target == 5


def test_references_that_lead_nowhere(tmp_path):
    assert load_plugin("plain", GROUP, tmp_path) is None
    with pytest.raises(InputError, match=r"neither in .* nor installed"):
        load_plugin("absent:f", GROUP, tmp_path)
    with pytest.raises(InputError, match="not of the form"):
        load_plugin("tools/mine.py:f", GROUP, tmp_path)


def test_an_entry_point_has_its_release_and_follows_edits(tmp_path, monkeypatch):
    files = {
        "labkit-1.4.dist-info/METADATA": "Name: labkit\nVersion: 1.4\n",
        "labkit-1.4.dist-info/entry_points.txt": f"[{GROUP}]\nlab = labkit.api:X\n",
        "labkit/__init__.py": "",
        "labkit/api.py": "from .core import X",
        "labkit/core.py": "X = 1",
    }
    write(tmp_path, files)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    assert plugin_names(GROUP) == ["lab"]
    first = load_plugin("lab", GROUP, None)
    write(tmp_path, {"labkit/core.py": "X = 2"})
    second = load_plugin("lab", GROUP, None)
    assert (first.name, first.target, second.target) == ("lab", 1, 2)
    assert first.version.startswith("1.4+")
    assert first.version != second.version
