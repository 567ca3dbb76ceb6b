import base64
import http.client
import io
import json
import threading
from urllib.parse import parse_qs, urlencode, urlsplit

import numpy as np
import pytest
from PIL import Image
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

from workflows.report.findings import find
from workflows.report.viewer.server import Viewer

NAME = "<img src=x onerror=alert(1)> & #"


@pytest.fixture
def viewer(folder, photos):
    Image.open(photos / "coffee.png").crop((150, 100, 270, 180)).save(folder.path / "images" / f"{NAME}.png")
    results = folder.run(folder.standard + '[codecs.ltw]\ncodec = "ltw"\n', 'color = "ycbcr"')
    with Viewer(find(results), 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def get(viewer, path):
    link = http.client.HTTPConnection(*viewer.server_address)
    link.request("GET", path)
    with link.getresponse() as response:
        return response.status, response.read()


def pixels(png):
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB"))


def test_it_serves_only_the_report_and_only_with_the_token(viewer):
    assert viewer.server_address[0] == "127.0.0.1"
    for path in ("/", "/pictures", "/?token=", "/?token=%C3%A9", f"/{viewer.token[:-1]}/", "/bd_summary.csv"):
        assert get(viewer, path)[0] == 403
    for name in ("../../evalpipe.json", "%2e%2e/%2e%2e/evalpipe.json", "/etc/passwd", ".evalpipe-files.json"):
        assert get(viewer, f"/{viewer.token}/{name}")[0] == 404
    for name in ("original?image=../study.toml", f"facts?{urlencode({'image': NAME})}&curve=jpeg&by=bpp&at=nan"):
        assert get(viewer, f"/{viewer.token}/{name}")[0] == 400
    assert get(viewer, f"/{viewer.token}/bd_summary.csv")[0] == 200


def test_pictures_are_real_decodings_with_their_real_sizes(viewer, folder):
    def ask(name, curve, by, at):
        return get(viewer, f"/{viewer.token}/{name}?" + urlencode({"image": NAME, "curve": curve, "by": by, "at": at}))[
            1
        ]

    file = io.BytesIO()
    Image.open(folder.path / "images" / f"{NAME}.png").save(file, "JPEG", quality=40, optimize=True)
    wish = "jpeg", "bpp", len(file.getvalue()) * 8 / 120 / 80
    facts = json.loads(ask("facts", *wish))
    assert (facts["setting"], facts["bytes"], facts["source"]) == ("quality=40", len(file.getvalue()), "kept stream")
    assert np.array_equal(pixels(ask("picture", *wish)), pixels(file.getvalue()))
    facts = json.loads(ask("facts", "ltw", "psnr", 33.3))
    assert facts["source"] == "encoded now" and facts["scores"]["psnr"] == pytest.approx(33.3, abs=0.1)


def test_from_a_click_on_a_point_to_a_saved_page(viewer, folder, browser):
    def wait(condition):
        return WebDriverWait(browser, 60, 0.05).until(lambda _: condition())

    def canvases():
        wait(lambda: browser.execute_script("return document.getElementById('stage')?.ariaBusy") == "false")
        urls = browser.execute_script("return [...document.querySelectorAll('canvas')].map((one) => one.toDataURL())")
        images = [Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2]))) for url in urls]
        return [np.asarray(image.crop(image.getbbox()).convert("RGB")) for image in images]

    def press(keys):
        webdriver.ActionChains(browser, duration=0).send_keys(keys).perform()

    def state():
        return {key: values[0] for key, values in parse_qs(urlsplit(browser.current_url).fragment).items()}

    browser.get(viewer.address)
    dot = browser.find_elements(By.CSS_SELECTOR, "#rd-curves .point")[9]
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", dot)
    webdriver.ActionChains(browser, duration=0).move_to_element(dot).click().perform()
    assert len(canvases()) == 3 and (state()["image"], state()["curve"]) == (NAME, "j2k")
    assert "bpp=3" in browser.find_elements(By.TAG_NAME, "figcaption")[1].text

    original = np.asarray(Image.open(folder.path / "images" / f"{NAME}.png"))
    press("z+")
    shown = canvases()
    assert np.array_equal(shown[0], original.repeat(2, 0).repeat(2, 1)) and not np.array_equal(shown[0], shown[1])
    press("2")
    assert np.array_equal(canvases()[0], shown[2])
    press(" ")
    assert np.array_equal(canvases()[0], shown[1])
    press("w")
    [wiped] = canvases()
    rows = slice(top := (len(wiped) - 160) // 2, top + 160)
    assert np.array_equal(wiped[rows, :100], shown[2][:, :100]) or np.array_equal(
        wiped[top + 1 : top + 161, :100], shown[2][:, :100]
    )

    press("se")
    wait(lambda: state().get("errors") == "1")
    maps = canvases()
    assert np.array_equal(maps[0], shown[0]) and maps[2].mean() < shown[2].mean()
    browser.refresh()
    assert all(map(np.array_equal, canvases(), maps))

    browser.find_element(By.ID, "save").click()
    [saved] = wait(lambda: list(folder.path.glob("downloads/*.html")))
    assert viewer.token not in saved.read_text()
    browser.get(saved.as_uri())
    assert all(map(np.array_equal, canvases(), maps))
    press("e")
    assert all(map(np.array_equal, canvases(), shown))
    assert browser.get_log("browser") == [] and not browser.find_elements(By.CSS_SELECTOR, "img[onerror]")
