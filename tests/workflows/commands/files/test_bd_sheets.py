"""Curve files as people have them."""

import json

import openpyxl
import pytest

RATES, SCORES = (0.25, 0.5, 1, 2), (30, 33.2, 36.8, 41)


def rows(factor=1.0, before="", scores=SCORES):
    return "".join(f"{before}{rate * factor:g},{score}\n" for rate, score in zip(RATES, scores, strict=True))


@pytest.fixture
def bd(tmp_path, evalpipe, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def bd(*texts, options=""):
        for name, text in zip("ab", texts, strict=False):
            (tmp_path / name).write_text(text)
        done = evalpipe("bd", *"ab"[: len(texts)], *options.split(), "--json")
        return json.loads(done.out) if done.status == 0 else done.err

    return bd


@pytest.mark.parametrize("heading", ["quality", "PSNR"])
@pytest.mark.parametrize("placeholder", ["99", "99.99", "100", "100.00", "999.99", "9999"])
def test_a_lossless_row_is_left_out(bd, heading, placeholder):
    files = (f"rate,{heading}\n{rows(factor)}{rate},{placeholder}\n" for factor, rate in ((1, 9), (0.8, 13)))
    found = bd(*files, options=f"--quality-column {heading}")
    assert found["bd_rate_percent"] == pytest.approx(-20)
    assert "lossless" in found["warning"] and "line 6" in found["warning"]


@pytest.mark.parametrize(
    ("heading", "scores", "options"),
    [("vmaf", (20, 30, 45, 100), ""), ("quality", (60, 80, 93, 100), ""), ("quality", (20, 30, 45, 100), "--keep-all")],
)
def test_a_scale_that_ends_at_100_keeps_its_points(bd, heading, scores, options):
    found = bd(
        *(f"rate,{heading}\n{rows(factor, scores=scores)}" for factor in (1, 0.8)),
        options=f"--quality-column {heading} {options}",
    )
    assert (found["anchor_points"], found["quality_high"], found["warning"]) == (4, 100, None)


@pytest.mark.parametrize("name", ["Average", "avg.", "Mean (all)", "TOTAL:", ""])
def test_a_row_of_averages_is_no_point(bd, name):
    found = bd(f"qp,rate,quality\n{rows(1, '22,')}", f"qp,rate,quality\n{rows(0.8, '22,')}{name},0.75,35.25\n")
    assert (found["bd_rate_percent"], found["test_points"]) == (pytest.approx(-20), 4)
    assert "line 6" in found["warning"]


def test_a_column_that_always_says_mean_is_no_summary(bd):
    assert bd(*(f"pooling,rate,quality\n{rows(factor, 'mean,')}" for factor in (1, 0.8)))["warning"] is None


def test_merged_names_carry_down_and_so_does_a_merged_average(bd):
    def sheet(*factors):
        names = ("Harbour", "Orchard", "Average")
        return "image,rate,quality\n" + "".join(name + rows(one, ",") for name, one in zip(names, factors, strict=True))

    found = bd(sheet(1, 1, 1), sheet(0.8, 1.05, 3))
    assert (found["bd_rate_percent"], found["image_count"]) == (pytest.approx(-7.5), 2)


def test_an_outlier_is_named_beside_the_median(bd):
    found = bd(
        *(
            "image,rate,quality\n" + "".join(rows(usual, f"{name},") for name in "abcd") + rows(wild, "grain,")
            for usual, wild in ((1, 1), (0.9, 300))
        )
    )
    assert (found["bd_rate_percent"], found["medians"]["bd_rate_percent"]) == pytest.approx((5972, -10))
    assert "pulled by grain" in found["warning"]


def test_other_names_in_the_second_file_and_two_codecs_in_one(bd):
    other = bd(
        f"rate,quality\n{rows()}", f"bpp,psnr\n{rows(0.8)}", options="--test-rate-column bpp --test-quality-column psnr"
    )
    both = f"codec,rate,quality\nold{rows(1, ',')}new{rows(0.8, ',')}"
    wide = "old,new,quality\n" + "".join(
        f"{rate},{0.8 * rate},{score}\n" for rate, score in zip(RATES, SCORES, strict=True)
    )
    found = [
        other,
        bd(both, options="--anchor old --test new"),
        bd(wide, options="--rate-column old --test-rate-column new"),
    ]
    assert [one["bd_rate_percent"] for one in found] == pytest.approx([-20] * 3)
    assert "several codecs: old, new" in bd(both, both)
    assert "Did you mean 'new'" in bd(both, options="--anchor old --test neww")
    assert "give a second file" in bd(both)


def test_dropped_points_and_the_lacking_end_are_named(bd):
    found = bd(f"rate,quality\n{rows()}0.7,31\n", f"rate,quality\n{rows(0.8, scores=(30, 31, 32, 33))}")
    assert "dropped from the anchor: 31 at rate 0.7" in found["warning"]
    assert "at the high end of quality the test curve stops at 33, and the anchor goes on to 41" in found["warning"]


def test_a_workbook(bd, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    for title, factor in (("old", 1), ("new", 0.8)):
        sheet = book.create_sheet(title)
        for row in [
            ["Results, 2026"],
            [],
            ["image", "rate", "quality"],
            *(["a", factor * rate, score] for rate, score in zip(RATES, SCORES, strict=True)),
        ]:
            sheet.append(row)
        sheet.merge_cells("A4:A7")
    book.save("r.xlsx")
    assert bd(options="r.xlsx --sheet old --test-sheet new")["bd_rate_percent"] == pytest.approx(-20)
    assert "the sheets old, new" in bd(options="r.xlsx r.xlsx")
    (tmp_path / "r.xlsx").write_text("rate,quality")
    assert "not a workbook" in bd(options="r.xlsx r.xlsx")


@pytest.mark.parametrize(
    "text",
    [
        "# bpp, then PSNR\nNaN,25\n" + rows(0.9),
        '"# bpp"," then PSNR"\n' + rows(0.9),
        "// from the paper\n" + json.dumps({"bpp": [0.9 * rate for rate in RATES], "psnr": SCORES}),
    ],
)
def test_remarks_and_missing_rates_in_files_without_a_header(bd, text):
    assert bd(rows(), text)["bd_rate_percent"] == pytest.approx(-10)
