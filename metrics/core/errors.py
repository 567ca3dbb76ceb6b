"""The error that every package below `workflows` raises for a user's mistake."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file or value, the cause and the way out; it is shown with no traceback."""


def suggestion(word: str, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid word, or lists them all when none is near.

    >>> suggestion("pnsr", ["psnr", "ssim"])
    "Did you mean 'psnr'?"
    """
    choices = sorted(valid)
    nearest = get_close_matches(word.lower(), choices, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(choices)}."
