"""Curves that give an image's ξ or δ from one of its estimators, and the files that hold them."""

import csv
import math
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

from codec.ltw.quantizer.dead_zone import MIN_XI
from metrics.core.errors import InputError, suggestion

ESTIMATORS = ("coefficient_entropy", "symbol_entropy", "petw_bpp")
FORMS = ("quadratic", "logarithmic")

FILE_VERSION = 1
FILE_COLUMNS = ("version", "predictor", "csf", "xi", "delta")
BUNDLED_FILE = Path(__file__).with_name("predictors.csv")
DEFAULT_PREDICTOR = "vif"
_LARGEST_FILE = 1 << 20


@dataclass(frozen=True)
class Formula:
    """a + b x + c x², where x is the estimator (`quadratic`) or its natural logarithm (`logarithmic`).

    The estimator is first held within `low` to `high`, the values that the curve was fitted on.
    """

    estimator: str
    form: str
    a: float
    b: float
    c: float
    low: float
    high: float

    def __str__(self) -> str:
        numbers = (f"{number:.6g}" for number in (self.a, self.b, self.c, self.low, self.high))
        return " ".join([self.estimator, self.form, *numbers])

    @classmethod
    @lru_cache(maxsize=256)
    def parse(cls, text: str) -> "Formula":
        try:
            estimator, form, *words = text.split()
            a, b, c, low, high = numbers = [float(word) for word in words]
        except ValueError:
            pass
        else:
            if estimator in ESTIMATORS and form in FORMS and all(map(math.isfinite, numbers)) and 0 < low <= high:
                return cls(estimator, form, a, b, c, low, high)
        raise InputError(
            f"{text[:80]!r} is not a number, 'auto' or a formula. Write a number with a point and no quotes."
        )

    def __call__(self, estimate: float) -> float:
        """Rounded to three decimals, so that it can be typed again."""
        held = min(max(estimate, self.low), self.high)
        x = math.log(held) if self.form == "logarithmic" else held
        return round(self.a + self.b * x + self.c * x * x, 3)


Value = float | str
"""A number, or the text of a formula."""


def _value(text: str, least: float) -> Value:
    try:
        number = float(text)
    except ValueError:
        return str(Formula.parse(text))
    if not least <= number <= 1:
        raise ValueError(f"{text} lies outside {least:g} to 1")
    return number


@lru_cache(maxsize=8)
def _parse(content: bytes) -> dict[tuple[str, str], tuple[Value, Value]]:
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    lines = content.decode(encoding).splitlines()
    reader = csv.reader(lines, delimiter=max(",;\t", key=lines[0].count) if lines else ",")
    header, *rows = [cells for row in reader if any(cells := [cell.strip() for cell in row])] or [[]]
    if tuple(name.lower() for name in header) != FILE_COLUMNS or any(len(row) != len(header) for row in rows):
        raise ValueError(f"it must have the columns {', '.join(FILE_COLUMNS)}, in every row and from the first")
    for version in {row[0] for row in rows} - {str(FILE_VERSION)}:
        raise ValueError(f"it has version {version!r}, and this evalpipe reads version {FILE_VERSION}")
    found = {(name, csf): (_value(xi, MIN_XI), _value(delta, 0)) for _, name, csf, xi, delta in rows}
    if len(found) < len(rows):
        raise ValueError("a predictor stands twice with the same csf")
    return found


def _read(path: Path) -> bytes:
    with path.open("rb") as file:
        content = file.read(_LARGEST_FILE + 1)
    if len(content) > _LARGEST_FILE:
        raise ValueError("it is over 1 MiB")
    return content


@cache
def _bundled() -> bytes:
    return _read(BUNDLED_FILE)


def load_predictor(name: str, csf: str, path: Path = BUNDLED_FILE) -> tuple[Value, Value]:
    """The ξ and δ of a named predictor, as fitted for these weights."""
    try:
        rows = _parse(_bundled() if path is BUNDLED_FILE else _read(path))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Name the predictors.csv of a report.") from None
    except (ValueError, csv.Error) as error:
        raise InputError(
            f"{path} is not a file of predictors: {str(error).rstrip('.')}. Take one from a report."
        ) from None
    # The two published weight matrices are nearly each other's transpose, so one's fit serves the other.
    for weights in (csf, *(("2017", "2013") if csf != "none" else ())):
        if (name, weights) in rows:
            return rows[name, weights]
    where = "" if path == BUNDLED_FILE else f" in {path}"
    if fitted := [weights for other, weights in rows if other == name]:
        raise InputError(f"the predictor {name!r}{where} is for csf = {' or '.join(fitted)}, not {csf}. Set csf.")
    raise InputError(f"there is no predictor {name!r}{where}. {suggestion(name, {other for other, _ in rows})}")
