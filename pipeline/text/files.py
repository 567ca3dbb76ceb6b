"""Text and TOML files as people's editors save them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from metrics.core.errors import InputError

MAX_TEXT_MIB = 64
MAX_TOML_MIB = 1

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OFFICE_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf")

# What a line that TOML refuses may show, and the way out. The first that matches is given.
_HINTS = (
    (r"[“”„‘’«»]", 'Replace the typographic quotes with plain ones (").'),
    (r'"[^"]*\\', "A backslash in double quotes starts an escape: write a path with / or in 'single quotes'."),
    (r"[\u00a0\u2000-\u200b\u202f\u3000\ufeff]", "It holds a no-break or invisible space: type the line again."),
    (r"[−–—]\s*\d", "Replace the typographic dash with a plain minus (-)."),
    (r"=\s*[-+]?\d+,\d", "Write decimals with a point (0.5, not 0,5), and lists in brackets ([4, 8])."),
    (r"[=\[,]\s*[-+]?\.\d|\d\.\s*([,\]}]|$)", "A decimal point needs a digit on each side (0.5, 2.0)."),
    (r"\d\s*;", "Separate the items of a list with commas, and write decimals with a point."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"^\s*[\w-]+\s*:", "Write key = value, with an equals sign."),
    (r"=\s*\[?\s*(?!true|false|inf|nan)([^\W\d]|[/~]|\.+/)", 'Put text in quotes ("text").'),
)


def read_text(path: Path | str, *, limit_mib: int = MAX_TEXT_MIB) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with no byte-order mark and with every line end as a line feed."""
    data = _read_bytes(Path(path), limit_mib)
    if data.startswith(_OFFICE_SIGNATURES):
        raise InputError(f"{path} is an office document or an archive, not text. Save it as plain text or CSV (UTF-8).")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(
                f"{path} begins as {encoding.upper()} text, but is cut short or damaged. Save it again as UTF-8."
            ) from None
        if b"\0" not in data:
            line = len(data[: error.end].splitlines())
            raise InputError(
                f"{path}, line {line}: the byte 0x{data[error.start]:02X} is not UTF-8. The file is probably in a "
                "legacy code page (such as Windows-1252), and does not say which. Save it as UTF-8."
            ) from None
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path} holds binary data, not text. Check the name, or save it as plain text (UTF-8).")
    # The trailing Ctrl-Z is the end-of-file mark that DOS tools, such as `copy a+b`, still write.
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path | str) -> dict[str, Any]:
    """The tables of a TOML file. A syntax error is shown with its line and, where it is a common one, its cure."""
    text = read_text(path, limit_mib=MAX_TOML_MIB)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(path, text, str(error))) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a value is nested too deeply or has too many digits. Simplify it.") from None


def _read_bytes(path: Path, limit_mib: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read((limit_mib << 20) + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the current folder.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file in it.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path and its permissions.") from None
    if len(data) > limit_mib << 20:
        raise InputError(f"{path} is larger than the limit of {limit_mib} MiB. Check that it is the file you meant.")
    return data


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows itself by the zero half of its ASCII characters: digits, separators and line ends.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) > max(4 * min(even, odd), len(data) // 20):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _explain(path: Path | str, text: str, message: str) -> str:
    cause, _, place = message.rpartition(" (at ")
    position = re.match(r"line (\d+)", place)
    if position is None:
        last = text.rstrip().count("\n") + 1
        line = text.rstrip().rpartition("\n")[2]
        return f"{path}, line {last}: not valid TOML: {cause or message} at the end of the file. " + _hint(
            line, "Check that every key has a value, and that every quote and bracket is closed."
        )
    line = text.split("\n")[int(position[1]) - 1].strip(" \t")
    if re.search("overwrite|twice|redefine|Duplicate", cause):
        hint = "A key or a [table] may appear only once: remove or rename one of them."
    else:
        hint = _hint(line, "Correct this line, or close a quote or bracket that was left open above it.")
    return f"{path}, line {position[1]}: not valid TOML: {cause}.\n    {line[:200]}\n{hint}"


def _hint(line: str, otherwise: str) -> str:
    return next((hint for pattern, hint in _HINTS if re.search(pattern, line[:1000])), otherwise)
