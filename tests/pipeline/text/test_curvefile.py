import pytest

from metrics.core.errors import InputError
from pipeline.text.curvefile import Curve, read_curves


@pytest.fixture
def read(tmp_path):
    def save_and_read(text, encoding="utf-8", **options):
        path = tmp_path / "points.csv"
        path.write_bytes(text.encode(encoding))
        return read_curves(path, **options)

    return save_and_read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "rate,quality\n0.25,30.5\n1.125,36",
        "Quality , RATE\r\n30.5 , 0.25\r\n\r\n,\r\n36, 1.125\r\n",
        "rate;quality\n0,25;30,5\n1,125;36\n",
        "sep=;\nrate;quality;\n0.25;30.5;\n1.125;36;\n",
        "rate\tquality\r2,5E-01\t30,5\r1,125\t36\r",
        '"rate","quality"\n"0,25","30,5"\n"1,125","36"\n',
        "Rate and quality of JPEG, 2026\n\n,Rate (bpp),Quality [dB],note\n0,.25,30.5\n1,1.125,+36,a note\n",
        "# rate  quality\n0.25   30.5\n# a remark\n 1.125 36\n",
        "```csv\nrate,quality\n0.25,30.5\nrate,quality\n1.125,36\n```\n",
    ],
)
def test_one_curve_saved_in_many_ways(read, text, encoding):
    file = read(text, encoding)
    assert file.curves == {"": Curve([0.25, 1.125], [30.5, 36])}
    assert file.warnings == []


@pytest.mark.parametrize(
    ("rows", "options", "rates"),
    [
        ("1.234,5;30\n2.500;33", {}, [1234.5, 2500]),
        ("1,234,567;30\n2,500;33", {}, [1234567, 2500]),
        ("1 234,5;30\n2'500;33", {}, [1234.5, 2500]),
        ("1,234;30,5\n2,500;33", {}, [1.234, 2.5]),
        ("1,234;30\n2,500;33", {"decimal_mark": ","}, [1.234, 2.5]),
        ("850;30.5\n1,234;33", {"decimal_mark": "."}, [850, 1234]),
    ],
)
def test_thousands_are_read_where_the_file_or_the_user_settles_them(read, rows, options, rates):
    assert read(f"rate;quality\n{rows}", **options).curves[""].rate == rates


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ('rate,quality\n850,30.5\n"1,234",33', {}, "line 3: '1,234' under 'rate' may mean 1.234 or 1234"),
        ("rate;quality\n1,234;30\n2,500;33", {}, "--decimal comma"),
        ("rate;quality\n850;30,5\n1.234;33", {}, "may mean"),
        ("rate;quality\n850;30\n1.234;33", {}, "may mean"),
        ("rate;quality\n0,5;30", {"decimal_mark": "."}, "does not have a decimal point"),
        ("rate,quality\n0,25,30,5", {}, "line 2: the row has 4 cells, but the header has 2"),
        ("qp rate quality\n0.5 30", {}, "the row has 2 cells"),
        ("rate,quality\n0.5,30 dB", {}, "'30 dB' under 'quality' is not a number"),
        ("rate,quality\n1_0,30", {}, "not a number"),
        ("rate,quality\n1.2.3,30", {}, "not a number"),
        ("rate,quality\n#DIV/0!,30", {}, "not a number"),
        ('rate,quality,note\n1,30,"open\n2,33,x\n', {}, "line 2: a cell does not end"),
        ("A title\nbpp;psnr\n0,5;30,1", {}, "no column 'rate' or 'quality'. Its columns are 'bpp', 'psnr'"),
        ("0.5,30,1\n1,33,2", {}, "no header row"),
        ("rate,quality,quality\n1,2,3", {}, "2 columns that match 'quality'"),
        ("rate,quality\n1,2", {"quality_column": "Rate"}, "both read from"),
        ("rate,quality\n1,2", {"image_column": "file"}, "no column 'file'"),
        ("image,rate,quality\n,1,30\na,2,33", {}, "line 2: the image's name is empty"),
        ("rate,quality\n", {}, "no points"),
        ("\n", {}, "is empty"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(read, text, options, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(text, **options)
    assert "points.csv" in str(refusal.value)


def test_images_keep_their_names_and_rows_that_are_left_out_are_told(read):
    rows = ["Image,bpp,PSNR", "007,1,30", "cafe\u0301,1,31", "café,2,34", "flat,0.1,inf", "007,2,N/A", "#007,3,39"]
    file = read("\n".join([*rows, "Average,1,30.5"]), rate_column="bpp", quality_column="psnr")
    assert file.curves == {"007": Curve([1], [30]), "café": Curve([1, 2], [31, 34]), "flat": Curve([], [])}
    assert [warning.partition("left out ")[2] for warning in file.warnings] == [
        "as a comment: line 7",
        "as a summary of other rows: line 8",
        "for a missing or infinite (lossless) value: line 5, 6",
    ]
