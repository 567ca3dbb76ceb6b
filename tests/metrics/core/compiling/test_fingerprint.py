import pytest

from metrics.core.compiling import fingerprint


@pytest.fixture
def digest(tmp_path, monkeypatch):
    """The digest of codec.top in a tree of its own, given its source and that of metrics.leaf."""

    def forget():
        fingerprint._read.cache_clear()
        fingerprint.source_digest.cache_clear()

    def compute(top, leaf):
        sources = {
            "codec/top.py": top,
            "metrics/__init__.py": "",
            "metrics/middle.py": "from metrics.leaf import a\nimport codec.top\n",
            "metrics/leaf.py": leaf,
        }
        for name, source in sources.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_bytes(source.encode())
        forget()
        return fingerprint.source_digest("codec.top")

    monkeypatch.setattr(fingerprint, "_ROOT", tmp_path)
    yield compute
    forget()


@pytest.mark.parametrize(
    "top",
    [
        "from metrics.leaf import a",
        "from metrics.leaf import (\n    a,  # middle\n)",
        "from metrics import leaf as other",
        "import metrics.leaf",
        "from metrics.middle import a",
    ],
)
def test_imported_modules_count(digest, top):
    assert digest(top, "a = 1") != digest(top, "a = 2")


@pytest.mark.parametrize("top", ["import numpy", "def late():\n    from metrics.leaf import a"])
def test_other_modules_do_not(digest, top):
    assert digest(top, "a = 1") == digest(top, "a = 2")


def test_own_source_counts_but_not_its_line_ends(digest):
    assert digest("b = 1\n", "") == digest("b = 1\r\n", "") != digest("b = 2\n", "")


def test_a_module_without_source(digest):
    with pytest.raises(ModuleNotFoundError, match=r"metrics\.gone"):
        digest("from metrics.gone import a", "")
