import json
from xml.etree import ElementTree

from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

from workflows.report.build import write_report

TAG = "<img src=x onerror=alert(1)>"
LABEL = "</script><!--$x^$"


def test_the_page_works_offline_with_hostile_names(folder, browser):
    folder.images("a", TAG, "c")
    codecs = folder.standard.replace("j2k", f'"{LABEL}"')
    results = folder.run(codecs, f'metrics = ["psnr", "ssim"]\ndescription = "{TAG}"', crops=1)
    page = write_report(results)
    browser.get(page.as_uri())

    def all_of(selector):
        return browser.find_elements(By.CSS_SELECTOR, selector)

    def texts(selector):
        return [element.text for element in all_of(selector)]

    for image, metric in (("c", "psnr"), (TAG, "ssim")):
        Select(all_of("#rd-image")[0]).select_by_visible_text(image)
        Select(all_of("#rd-metric")[0]).select_by_visible_text(metric)
        dots = all_of("#rd-curves .point")
        assert len(dots) == 10 and image in texts("#rd-curves text")
        browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", dots[6])
        webdriver.ActionChains(browser, duration=0).move_to_element(dots[6]).perform()
        point = results.points(image=image, label=LABEL).iloc[1]
        name, rate, quality = texts("#rd-tip")[0].splitlines()[:3]
        assert (name, rate, quality.split()[-1]) == (LABEL, f"{point.bpp:.4g} bpp", f"{point[metric]:.6g}")
    all_of("#rd-log")[0].click()
    all_of("#rd-legend input")[0].click()
    assert len(all_of("#rd-curves .point")) == 5

    rising = results.table("bd").query("metric == 'psnr'").sort_values("bd_rate_percent").image.tolist()
    for expected in (rising, rising[::-1]):
        all_of("#table-bd_by_image_psnr th button")[1].click()
        assert texts("#table-bd_by_image_psnr td:first-child") == expected

    assert len(all_of(".crops img")) == 3 and not all_of("img[onerror]")
    assert browser.execute_script("return [...document.images].every((image) => image.naturalWidth > 0)")
    assert all((page.parent / link.get_dom_attribute("href")).is_file() for link in all_of(".files a"))
    assert browser.get_log("browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    requests = [event["params"] for event in events if event["method"] == "Network.requestWillBeSent"]
    ours = {one["request"]["url"] for one in requests if one["documentURL"] == page.as_uri()}
    assert {address for address in ours if not address.startswith("data:")} == {page.as_uri()}

    all_of("#rd-save")[0].send_keys(" ")
    saved = WebDriverWait(browser, 30, 0.05).until(lambda _: list(folder.path.glob("downloads/*.svg")))
    assert {TAG, LABEL} <= set(ElementTree.parse(saved[0]).getroot().itertext())
