"""Numbers as spreadsheets of any locale write them. One that could be read two ways is never guessed."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

_ABSENT = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "\\n"}
_INFINITE = re.compile(r"[-+]?(inf|infinity|∞)")
_NUMBER = re.compile(r"([-+]?)([0-9.,' ]*[0-9][.,]?)(e[-+]?[0-9]+)?")
_EITHER_WAY = re.compile(r"[1-9][0-9]{0,2}([.,])[0-9]{3}")
_UNGROUPED = re.compile(r"(?P<whole>[0-9]*)(?P<group>)(?:(?P<mark>[.,])(?P<fraction>[0-9]*))?")
_GROUPED = re.compile(
    r"(?P<whole>[1-9][0-9]{0,2}(?P<group>[.,' ])(?:[0-9]{2,3}(?P=group))*[0-9]{3})"
    r"(?:(?!(?P=group))(?P<mark>[.,])(?P<fraction>[0-9]*))?"
)
_PLAIN_SIGNS = str.maketrans("−–’\u00a0\u2009\u202f", "--'   ")


@dataclass(frozen=True)
class Numeral:
    """A cell's value and the marks that it shows. An `unsure` mark, as in 1,234, is taken as decimal in `value`."""

    value: float
    decimal_mark: str = ""
    group_mark: str = ""
    unsure_mark: str = ""

    def read_with(self, decimal_mark: str) -> float:
        return float(round(self.value * 1000)) if self.unsure_mark not in ("", decimal_mark) else self.value


def parse_numeral(cell: str) -> Numeral | None:
    """None if the cell is no number. The value is NaN for an empty cell or a word such as N/A.

    >>> parse_numeral("1.234,5")
    Numeral(value=1234.5, decimal_mark=',', group_mark='.', unsure_mark='')
    """
    text = cell.strip().casefold()
    if text in _ABSENT:
        return Numeral(math.nan)
    text = text.translate(_PLAIN_SIGNS)
    if _INFINITE.fullmatch(text):
        return Numeral(math.inf)
    number = _NUMBER.fullmatch(text) if len(text) < 400 else None
    if number is None:
        return None
    sign, digits, exponent = number.groups("")
    if not exponent and (unsure := _EITHER_WAY.fullmatch(digits)):
        return Numeral(float(sign + digits.replace(",", ".")), unsure_mark=unsure[1])
    match = _UNGROUPED.fullmatch(digits) or _GROUPED.fullmatch(digits)
    if match is None:
        return None
    parts = match.groupdict("")
    whole = re.sub(r"\D", "", parts["whole"])
    return Numeral(float(f"{sign}{whole}.{parts['fraction']}{exponent}"), parts["mark"], parts["group"])


def shown_marks(numerals: Iterable[Numeral]) -> tuple[set[str], set[str]]:
    """The marks that some numbers show beyond doubt to be decimal, and those that they show to group thousands."""
    pairs = {(numeral.decimal_mark, numeral.group_mark) for numeral in numerals}
    return {decimal for decimal, _ in pairs if decimal}, {group for _, group in pairs if group in (".", ",")}
