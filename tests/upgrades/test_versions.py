from pathlib import Path

import pytest

from metrics.core.versions.declared import declared_version
from tests.upgrades import outputs, seal

BUILT_IN = seal.built_in()


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_outputs_are_those_of_the_declared_version(name, program):
    if name == "hevc":
        program("ffmpeg")
    version = declared_version(BUILT_IN[name])
    assert version.module == BUILT_IN[name].__module__, "it declares no version of its own"
    known = outputs.stored(name, version.number)
    assert known, "a new version: run `make seal`"
    library, found = seal.measure(name)
    if library not in known:
        pytest.skip(f"no outputs are stored for {library}")
    assert any(found.values())
    assert outputs.moved(name, known[library], found) == []


@pytest.mark.parametrize(
    ("name", "old", "within", "beyond"), [("psnr", 30.0, 30.00009, 30.0002), ("ltw", "a", "a", "b")]
)
def test_a_moved_output_is_noticed(name, old, within, beyond):
    assert not outputs.moved(name, {"grey": old}, {"grey": within})
    assert outputs.moved(name, {"grey": old}, {"grey": beyond})
    assert outputs.moved(name, {"grey": old}, {"grey": None})


def test_every_declared_version_is_sealed():
    """One that is not would count as edited after a change to any other file."""
    root = Path(__file__).parents[2]
    sources = [path.read_text() for package in ("codec", "metrics") for path in (root / package).rglob("*.py")]
    assert sum(text.count("    declared = Version(") for text in sources) == len(seal.todays_seal()["code"])
