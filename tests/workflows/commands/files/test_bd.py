import json

import pytest

POINTS = [(0.25, 28), (0.5, 31.5), (1, 35.2), (2, 40.9), (3, 45.1)]


def scaled(factor, score=lambda quality: quality):
    return [(rate * factor, score(quality)) for rate, quality in POINTS]


@pytest.fixture
def bd(evalpipe, tmp_path):
    def run(anchor, test, *options, header="rate,quality", test_header=None):
        for name, heading, rows in (("anchor", header, anchor), ("test", test_header or header, test)):
            (tmp_path / f"{name}.csv").write_text("\n".join([heading, *(",".join(map(str, row)) for row in rows)]))
        result = evalpipe("bd", tmp_path / "anchor.csv", tmp_path / "test.csv", *options)
        if "--json" in options:
            assert result.status == 0, result.err
            result.json = json.loads(result.out, parse_constant=pytest.fail)
        return result

    return run


def test_the_table_states_its_conventions(bd):
    result = bd(POINTS, scaled(0.8), "--method", "akima")
    assert (result.status, result.err) == (0, "")
    for words in ("-20.000 %", "+1.511", "akima", "quality raw", "Overlap in quality: 100 %", "quality 28 to 45.1"):
        assert words in result.out


def test_named_columns_and_an_open_range(bd):
    options = "--rate-column", "bpp", "--quality-column", "psnr", "--rate-range", "0.5", "inf", "--json"
    result = bd(POINTS, scaled(0.8), *options, header="bpp,psnr").json
    assert result["bd_rate_percent"] == pytest.approx(-20)
    assert (result["rate_low"], result["rate_range"], result["method"]) == (0.5, [0.5, None], "pchip")


def test_no_overlap_is_null_with_a_reason(bd):
    far = scaled(100, lambda quality: quality + 50)
    result = bd(POINTS, far, "--json").json
    assert (result["bd_rate_percent"], result["bd_quality"], result["overlap"]) == (None, None, 0)
    assert f"Missing because {result['reason']}" in bd(POINTS, far).out


def test_decibels_undo_a_saturating_score(bd):
    def saturated(decibels):
        return 1 - 10 ** (-decibels / 10)

    expected = bd(POINTS, scaled(0.8), "--quality-range", 30, "inf", "--json").json
    anchor = [*scaled(1, saturated), (8, 1)]
    result = bd(anchor, scaled(0.8, saturated), "--decibels", "--quality-range", 0.999, 1, "--json")
    assert result.json["bd_quality"] == pytest.approx(expected["bd_quality"])
    assert result.json["scale"] == "dB"
    assert "score of 1" in result.err


def test_distortions_keep_their_own_sign(bd):
    files = [scaled(factor, lambda quality: 50 - quality) for factor in (1, 0.8)]
    result = bd(*files, "--lower-is-better", "--quality-range", "-inf", 20, "--json").json
    expected = bd(POINTS, scaled(0.8), "--quality-range", 30, "inf", "--json").json
    assert (result["bd_rate_percent"], result["bd_quality"]) == pytest.approx((-20, -expected["bd_quality"]))
    assert (result["quality_low"], result["quality_high"]) == pytest.approx((4.9, 20))
    forgotten = bd(*files, "--json")
    assert forgotten.json["bd_rate_percent"] is None
    assert "--lower-is-better" in forgotten.err


def test_images_are_compared_alone_and_then_averaged(bd):
    anchor = [(image, *point) for image, factor in (("a", 1), ("b", 10), ("c", 1)) for point in scaled(factor)]
    test = [(image, *point) for image, factor in (("b", 5), ("a", 0.9)) for point in scaled(factor)]
    result = bd(anchor, test, "--json", header="image,rate,quality").json
    assert result["bd_rate_percent"] == pytest.approx(-30)
    assert (result["images_averaged"]["bd_rate_percent"], result["image_count"]) == (2, 3)
    assert [image["bd_rate_percent"] for image in result["images"]] == pytest.approx([-10, -50, None])
    assert result["intervals_95"]["bd_rate_percent"] == pytest.approx([-50, -10])
    assert result["reason"].endswith(": c")
    assert "2 of 3" in bd(anchor, test, "--image-column", "file", header="file,rate,quality").out
    assert "--image-column" in bd(anchor, test, header="file,rate,quality").err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--decibels"], "anchor.csv has a score of 45.1"),
        (["--decibels", "--lower-is-better"], "cannot go with"),
        (["--decibels", "--quality-range", 10, 20], "as the files give them"),
        (["--rate-range", 2, 1], "--rate-range 2 1 is empty"),
        (["--quality-column", "psnr"], "no column 'psnr'"),
    ],
)
def test_bad_options(bd, options, message):
    result = bd(POINTS, POINTS, *options)
    assert (result.status, result.out) == (2, "")
    assert message in result.err


@pytest.mark.parametrize(
    ("anchor", "header", "test", "test_header", "message"),
    [
        (POINTS, "rate (bpp),quality", POINTS, "rate (bytes),quality", "one unit"),
        (POINTS, "rate,quality", [("a", 1, 30), ("a", 2, 33), ("b", 1, 30)], "image,rate,quality", "differing sets"),
        ([("a.png", 1, 30)], "image,rate,quality", [("a", 1, 30)], None, "share no image"),
    ],
)
def test_files_that_do_not_belong_together(bd, anchor, header, test, test_header, message):
    result = bd(anchor, test, header=header, test_header=test_header)
    assert result.status == 2
    assert message in result.err
