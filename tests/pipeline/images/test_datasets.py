import hashlib
import re

import numpy as np
import pytest

from metrics.core.errors import InputError
from metrics.core.picture import Picture
from pipeline.images.datasets import KnownImage, data_folder, load_set, recognise
from pipeline.images.digest import pixel_digest
from pipeline.images.manifests import SET_NAMES, load_manifest


def test_the_digest_has_a_fixed_layout():
    samples = np.array([[1, 2, 259]])
    assert pixel_digest(Picture(samples, 1023)) == hashlib.sha256(b"3x1x1/1023\n\1\0\2\0\3\1").hexdigest()
    others = [Picture(samples, 4095), Picture(samples.T, 1023), Picture(samples[None], 1023), Picture(samples, 1023)]
    assert len(set(map(pixel_digest, others))) == 4


@pytest.mark.parametrize(("name", "listed", "public", "distinct"), [("kodak", 24, 24, 24), ("test116", 116, 84, 78)])
def test_manifests(name, listed, public, distinct):
    manifest = load_manifest(name)
    known = [entry for entry in manifest.entries if entry.origin]
    assert len({entry.name for entry in manifest.entries}) == listed
    assert (len(known), len({entry.pixel_sha256 for entry in known})) == (public, distinct)
    assert {entry.source for entry in manifest.entries} == set(manifest.sources)
    for entry in known:
        assert re.fullmatch(r"[\w-]+/[\w-]+@[0-9a-f]{40}:.+", entry.origin)
        assert re.fullmatch(r"[0-9a-f]{128}", entry.file_sha256 + entry.pixel_sha256)


def test_a_test_image_that_is_a_kodak_image_is_recognised_as_both():
    assert recognise(load_manifest("kodak").entries[23].pixel_sha256) == [
        KnownImage("kodak", "kodim24", 24, None),
        KnownImage("test116", "paintedhouse", 116, "kodim24"),
    ]
    assert recognise("0" * 64) == []
    assert sum(entry.shows is not None for entry in load_manifest("test116").entries) == 10


def test_an_empty_data_folder_gives_advice_and_is_not_created(tmp_path, monkeypatch):
    monkeypatch.setenv("EVALPIPE_DATA", str(tmp_path / "data"))
    image_set = load_set("test116")
    assert (image_set.name, image_set.listed, image_set.files) == ("test116", 116, [])
    assert "`evalpipe data test116 --download` fetches 84 of the 116" in image_set.advice
    assert not data_folder().exists()
    with pytest.raises(InputError, match="Did you mean 'kodak'"):
        load_set("kodac")


def test_the_real_images_match_their_manifests(shared, monkeypatch):
    monkeypatch.setenv("EVALPIPE_DATA", str(shared / "data"))
    assert [len(load_set(name).names("verified")) for name in SET_NAMES] == [24, 84]
