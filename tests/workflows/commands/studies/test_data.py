import json
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from metrics.core.picture import Picture
from pipeline.images import acquire, manifests
from pipeline.images.datasets import file_digest, load_set
from pipeline.images.digest import pixel_digest

PUBLIC = ["cipr/couple", "cipr/tree", "sipi/4.1.06", "sipi/7.1.01", "sipi/7.1.03"]
SEEDS = [0, 1, 1, 2, 3]
NAMES = ["cipr/couple", "tree", "4.1.06", "7.1.01", "7.1.03"]


def pixels(seed):
    return np.random.default_rng(seed).integers(256, size=(6, 8), dtype=np.uint8)


def save(path, seed):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels(seed)).save(path)
    return path


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """A small stand-in for test116, an empty data folder, and a loopback server in place of the public one."""
    state = SimpleNamespace(files={}, asked=[], hangs_up=False)
    lines = ['version = 1\ntitle = "Small"']
    lines += [f'sources.{key} = {{credit = "{key} lab", where = "ask {key}"}}' for key in ("cipr", "csiq", "sipi")]
    for name, seed in zip(PUBLIC, SEEDS, strict=True):
        source, stem = name.split("/")
        path = save(tmp_path / "origin" / f"{stem}.png", seed)
        state.files[f"/owner/photos/1a2b/my%20set/{stem}.png"] = path.read_bytes()
        lines += [
            f'[[images]]\nsource = "{source}"\nstem = "{stem}"\norigin = "owner/photos@1a2b:my set/{stem}.png"',
            f'file_sha256 = "{file_digest(path)}"\npixel_sha256 = "{pixel_digest(Picture(pixels(seed), 255))}"',
        ]
    lines += [f'[[images]]\nsource = "csiq"\nstem = "{stem}"' for stem in ("couple", "elk", "bike")]
    (tmp_path / "test116.toml").write_text("\n".join([*lines, 'size = "2048x2560"']))
    (tmp_path / "kodak.toml").write_bytes((manifests._FOLDER / "kodak.toml").read_bytes())

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.asked.append(self.path)
            if not state.hangs_up:
                self.send_response(200 if self.path in state.files else 404)
                self.end_headers()
                self.wfile.write(state.files.get(self.path, b""))

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as listener:
        state.url = f"http://127.0.0.1:{listener.server_port}"
        monkeypatch.setattr(manifests, "_FOLDER", tmp_path)
        monkeypatch.setattr(acquire, "PUBLIC_BASE", state.url)
        monkeypatch.setenv("EVALPIPE_DATA", str(tmp_path / "data"))
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.delenv("EVALPIPE_MIRROR", raising=False)
        Thread(target=listener.serve_forever, args=[0.01]).start()
        yield state
        listener.shutdown()


def at_hand():
    return [name for name, _ in load_set("test116").files]


def test_listing_uses_no_network_and_says_where_to_get_the_rest(evalpipe, server):
    assert "0 of 24" in evalpipe("data").out
    assert [row["downloadable"] for row in json.loads(evalpipe("data", "--json").out)] == [24, 5]
    listing = evalpipe("data", "test116").out
    for words in ("0 of 8 at hand", "same pixels as 4.1.06", "cipr lab", "ask csiq", "--download` fetches 5"):
        assert words in listing
    assert server.asked == []


def test_each_image_is_downloaded_once(evalpipe, server):
    for _ in range(2):
        result = evalpipe("data", "test116", "--download", "--json")
        assert (result.status, json.loads(result.out)["at_hand"]) == (0, 5)
    assert at_hand() == NAMES
    assert server.asked == list(server.files)


def test_a_mirror_replaces_the_public_address_and_its_password_is_not_shown(evalpipe, server):
    server.files = {f"/raw{path}": data for path, data in server.files.items()}
    result = evalpipe("data", "test116", "--download", "--mirror", server.url.replace("//", "//me:secret@") + "/raw/")
    assert (result.status, at_hand()) == (0, NAMES)
    assert "secret" not in result.out + result.err


def test_wrong_and_absent_files_are_not_kept_and_the_others_are(evalpipe, server, tmp_path):
    first, second, *_ = server.files
    server.files[first] = b"<html>Sign in</html>"
    del server.files[second]
    result = evalpipe("data", "test116", "--download")
    assert (result.status, at_hand()) == (3, NAMES[2:])
    assert "listed checksum" in result.err
    assert "HTTP status 404" in result.err
    assert sum(path.is_file() for path in (tmp_path / "data").rglob("*")) == 3


def test_a_server_that_does_not_answer_is_given_up(evalpipe, server):
    server.hangs_up = True
    result = evalpipe("data", "test116", "--download")
    assert (result.status, len(server.asked)) == (3, 3)
    assert "5 not downloaded" in result.err


def test_a_changed_file_is_left_out_and_then_set_aside(evalpipe, tmp_path):
    changed = save(tmp_path / "data/test116/cipr/tree.png", 9)
    contents = changed.read_bytes()
    assert at_hand() == []
    assert "not the listed image: tree" in load_set("test116").advice
    evalpipe("data", "test116", "--download")
    assert at_hand() == NAMES
    assert [path.read_bytes() for path in changed.parent.glob("tree.png.replaced-*")] == [contents]


def test_adopting_goes_by_pixels_whatever_the_name_and_format(evalpipe, tmp_path):
    renamed = save(tmp_path / "mine/deep/Renamed.BMP", 1)
    save(tmp_path / "mine/csiq/couple.pgm", 0)
    save(tmp_path / "mine/7.1.01.png", 9)
    (tmp_path / "mine/7.1.03.png").write_text("not an image")
    result = evalpipe("data", "test116", "--adopt", tmp_path / "mine")
    assert (result.status, at_hand()) == (0, NAMES[:3])
    assert "7.1.01.png has its name, but other pixels" in result.err
    assert "7.1.03: cannot read" in result.err
    assert renamed.exists()


def test_images_with_no_checksum_are_adopted_by_name_as_unverified(evalpipe, tmp_path):
    save(tmp_path / "mine/ELK.png", 7)
    save(tmp_path / "mine/CSIQ/src_imgs/couple.png", 8)
    save(tmp_path / "mine/cipr/couple.png", 9)
    assert "2 of 8 at hand (2 unverified)" in evalpipe("data", "test116", "--adopt", tmp_path / "mine").out
    files = dict(load_set("test116").files)
    assert list(files) == ["csiq/couple", "elk"]
    assert np.array_equal(Image.open(files["csiq/couple"]), pixels(8))


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["couple.png"], "put it in a folder csiq"),
        (["elk.jpg"], "may be lossy"),
        (["bike.png"], "is 8x6, not 2048x2560"),
        (["a/elk.png", "b/elk.png"], "both have its name, and differ"),
        (["holiday.png"], "holds none of the images"),
    ],
)
def test_a_doubtful_file_is_not_adopted(evalpipe, tmp_path, names, message):
    for seed, name in enumerate(names, 7):
        save(tmp_path / "mine" / name, seed)
    assert message in evalpipe("data", "test116", "--adopt", tmp_path / "mine").err
    assert at_hand() == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--download"], "name the set"),
        (["test16"], "Did you mean 'test116'"),
        (["test116", "--adopt", "no such folder"], "no such folder"),
        (["test116", "--download", "--mirror", "/mnt/images"], "use --adopt"),
    ],
)
def test_bad_usage(evalpipe, arguments, message):
    result = evalpipe("data", *arguments)
    assert result.status == 2
    assert message in result.err


def test_a_data_folder_that_cannot_be_made(evalpipe, tmp_path):
    (tmp_path / "data").write_text("a file")
    result = evalpipe("data", "test116", "--adopt", tmp_path / "origin")
    assert result.status == 2
    assert "Set EVALPIPE_DATA" in result.err
