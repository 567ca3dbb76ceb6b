import os
from pathlib import Path

import pytest

from metrics.core.errors import InputError
from pipeline.images.discovery import find_images, name_images


@pytest.fixture
def make(tmp_path):
    def make(*names):
        for name in names:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).touch()

    return make


def names(patterns, base):
    return [image.name for image in find_images(patterns, base)]


def test_a_folder_as_people_have_it(tmp_path, make):
    make("A.PNG", 'it\'s "a" photo.jpeg', "写真.tif", "x/same.png", "y/same.png", "moving.gif", "deep.exr")
    make("Thumbs.db", "._A.PNG", "README.md", ".git/a.png", "__MACOSX/b.png", "x/@eaDir/same.png/thumb.jpg")
    assert names(["."], tmp_path) == ["A", "deep", 'it\'s "a" photo', "moving", "x/same", "y/same", "写真"]


def test_each_file_comes_once_whatever_the_order_and_route(tmp_path, make):
    make("set/b.png", "set/a.png", "studies/s.toml")
    (tmp_path / "set/loop").symlink_to(tmp_path / "set")
    (tmp_path / "set/link.png").symlink_to(tmp_path / "set/a.png")
    found = find_images(["../set/b.png", "../set/*.png", str(tmp_path / "set")], tmp_path / "studies")
    assert [image.path for image in found] == [tmp_path / "set/a.png", tmp_path / "set/b.png"]


def test_linked_folders_are_followed_and_broken_links_listed(tmp_path, make):
    make("elsewhere/a.png", "set/b.png")
    (tmp_path / "set/more").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "set/gone.png").symlink_to(tmp_path / "nothing")
    assert names(["set"], tmp_path) == ["b", "gone", "a"]


def test_globs_brackets_and_home(tmp_path, make, monkeypatch):
    make("[v1]/a[1].png", "[v1]/a1.png", "[v1]/sub/b.png", "[v1]/notes.txt", "[v1]/bare")
    base = tmp_path / "[v1]"
    assert names(["a[1].png"], base) == ["a[1]"]
    assert names(["a[0-9].png"], base) == ["a1"]
    assert names(["**/b.*"], base) == ["b"]
    assert names(["*"], base) == ["a1", "a[1]", "b"]
    assert names(["bare"], base) == ["bare"]
    monkeypatch.setenv("HOME", str(base))
    assert names(["~/sub"], Path("/")) == ["b"]


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [("gone", "no image or folder"), ("*.tif", "no image matches"), ("docs", "holds no images"), ("", "is no path")],
)
def test_a_pattern_without_images_is_an_error_even_beside_good_ones(tmp_path, make, pattern, cause):
    make("a.png", "docs/README")
    with pytest.raises(InputError, match=cause):
        find_images(["a.png", pattern], tmp_path)


@pytest.mark.parametrize(
    "expected",
    [
        {"/d/4.1.05.tiff": "4.1.05", "/d/b.png": "b"},
        {"/d/a/x.png": "a/x", "/d/b/x.tif": "b/x"},
        {"/d/x.png": "x.png", "/d/x.tif": "x.tif"},
        {"/d/a/s/x.png": "a/s/x", "/d/b/s/x.png": "b/s/x", "/d/b/t/x.png": "t/x"},
        {"/d/a/x.png": "a/x.png", "/d/a/x.tif": "x.tif", "/d/b/x.png": "b/x"},
        {os.fsdecode(b"/d/caf\xe9.png"): "caf\\xe9", os.fsdecode(b"/d/caf\xe8.png"): "caf\\xe8"},
    ],
)
def test_names(expected):
    assert name_images([Path(path) for path in expected]) == list(expected.values())


def test_names_differ_even_where_one_path_ends_another():
    paths = [Path(path) for path in ("/a/x.png", "/b/a/x.png", "/a/x.png.tif")]
    assert len(set(name_images(paths))) == 3
