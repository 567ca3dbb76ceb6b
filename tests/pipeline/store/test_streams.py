import hashlib

import pytest

from pipeline.store.folder import ResultFolder
from pipeline.store.streams import Streams

CONTENT = {hashlib.sha256(stream).hexdigest(): stream for stream in (b"one" * 50, b"", b"three" * 20)}
ONE, EMPTY, THREE = CONTENT


@pytest.fixture
def folder(tmp_path):
    streams = Streams(ResultFolder(tmp_path))
    streams.keep([*CONTENT.items(), *CONTENT.items()])
    streams.close()
    return ResultFolder(tmp_path)


def whole(folder):
    streams = Streams(folder)
    return [digest for digest, stream in CONTENT.items() if streams.read(digest) == stream]


def test_each_is_kept_once(folder):
    (pack,) = folder.root.glob("streams/*.pack")
    assert (whole(folder), pack.stat().st_size) == ([ONE, EMPTY, THREE], 3 * 40 + 250)


def test_a_pack_that_is_cut_anywhere_keeps_the_records_before(folder):
    (pack,) = folder.root.glob("streams/*.pack")
    pack.with_suffix(".index").unlink()
    content = pack.read_bytes()
    for length in range(len(content) + 1):
        pack.write_bytes(content[:length])
        assert whole(folder) == [ONE, EMPTY, THREE][: sum(length >= end for end in (190, 230, 370))]
        assert len(Streams(folder)) == len(whole(folder))


@pytest.mark.parametrize(("suffix", "left"), [("pack", [EMPTY, THREE]), ("index", [ONE, EMPTY, THREE])])
def test_damage_costs_only_what_it_hit_and_is_mended_by_a_new_copy(folder, suffix, left):
    (file,) = folder.root.glob(f"streams/*.{suffix}")
    content = bytearray(file.read_bytes())
    content[75] ^= 1
    file.write_bytes(content)
    assert whole(folder) == left
    streams = Streams(folder)
    streams.keep(CONTENT.items())
    streams.close()
    assert whole(folder) == [ONE, EMPTY, THREE]


def test_thinning_frees_what_it_said_it_would(folder):
    assert Streams(folder).thin({THREE}, dry_run=True) == (2, 230)
    assert len(whole(folder)) == 3
    assert Streams(folder).thin({THREE}) == (2, 230)
    assert whole(folder) == [THREE]
    assert [path.stat().st_size for path in folder.root.glob("streams/*.pack")] == [140]


def test_a_full_pack_is_followed_by_another(tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline.store.streams._FULL_PACK_BYTES", 200)
    streams = Streams(ResultFolder(tmp_path))
    streams.keep(CONTENT.items())
    streams.close()
    assert (len(list(tmp_path.glob("streams/*.pack"))), len(whole(ResultFolder(tmp_path)))) == (2, 3)
