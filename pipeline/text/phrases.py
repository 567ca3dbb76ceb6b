"""Phrases that messages, tables and reports share."""

from collections.abc import Sequence


def first_few(items: Sequence[object], most: int = 5, between: str = ", ") -> str:
    """A list for a message, cut short.

    >>> first_few(range(9), 2)
    '0, 1 and 7 more'
    """
    return between.join(map(str, items[:most])) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def curve_name(label: str, variant: str | None) -> str:
    return f"{label} ({variant})" if variant else label


def size_text(size_bytes: float) -> str:
    """
    >>> size_text(0), size_text(1_234_567), size_text(999_999)
    ('0 B', '1.23 MB', '1 MB')
    """
    rounded = float(f"{size_bytes:.3g}")
    power = sum(rounded >= 1000**step for step in range(1, 5))
    return f"{rounded / 1000**power:g} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"
