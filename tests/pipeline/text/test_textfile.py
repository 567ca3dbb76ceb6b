import pytest

from metrics.core.errors import InputError
from pipeline.text.files import read_text, read_toml

TEXT = 'name = "café 写真"\nxi = 0.5\n'


@pytest.fixture
def saved(tmp_path):
    def save(data):
        path = tmp_path / "mine.toml"
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        return path

    return save


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [(mark, encoding) for mark in ("", "\ufeff") for encoding in ("utf-8", "utf-16-le", "utf-16-be")]
    + [("\ufeff", "utf-32-le"), ("\ufeff", "utf-32-be")],
)
def test_encodings_and_line_ends(saved, mark, encoding, end):
    path = saved((mark + TEXT.replace("\n", end)).encode(encoding))
    assert read_text(path) == TEXT
    assert read_toml(path) == {"name": "café 写真", "xi": 0.5}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ('a = 1\r\nname = "café"'.encode("cp1252"), "line 2: the byte 0xE9 .* legacy code page.* Save it as UTF-8"),
        (TEXT.encode("utf-16")[:-1], "UTF-16 text, but is cut short"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\1\0", "binary data"),
        (b"PK\x03\x04", "office document"),
        (b"#" * (2**20 + 1), "limit of 1 MiB"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("a = 1\nxi = 0,5\n", r"(?s)line 2.*xi = 0,5.*decimals with a point"),
        ("name = “mine”\n", "typographic quotes"),
        ('images = ["C:\\Users\\me"]\n', "backslash"),
        ("xi\u00a0= 1\n", "no-break"),
        ("xi = −0.25\n", "plain minus"),
        ("xi = .5\n", "digit on each side"),
        ("step = [1; 2]\n", "with commas"),
        ("fast = True\n", "lower case"),
        ("codec: ltw\n", "equals sign"),
        ("codec = ltw\n", "in quotes"),
        ("a = 1\na = 2\n", "(?s)line 2.*only once"),
        ("a = 1\nstep = [1, 2\n\n", "line 2.*end of the file.*bracket is closed"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_refusal_names_the_file_and_the_cure(saved, data, message):
    with pytest.raises(InputError, match=message) as refusal:
        read_toml(saved(data))
    assert "mine.toml" in str(refusal.value)


def test_a_folder_and_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)
    with pytest.raises(InputError, match="absent does not exist"):
        read_text(tmp_path / "absent")
