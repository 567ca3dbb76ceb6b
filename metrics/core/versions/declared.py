"""A declared version, which holds for as long as the code behind it is the code that was sealed.

`make seal` checks each codec and metric against the stored outputs of its version, and then records a digest of its
code in `sealed.json`. Code that differs from the record gets a version of its own, so an edit in a checkout meets no
stale point. A digest of outputs alone would miss an edit that shows only on other images or parameters.
"""

import json
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from metrics.core.versions.code import code_digest, text_digest

SEAL = Path(__file__).with_name("sealed.json")
EDITED = "+edited."


@cache
def _seal() -> dict[str, Any]:
    try:
        return dict(json.loads(SEAL.read_bytes()))
    except (OSError, ValueError):  # As in the midst of a merge.
        return {}


class Version:
    """The attribute `declared` of a built-in class. Raise `number` when, and only when, its results change.

    Release 0.1.0 keyed results by digests of its source. `first` is that digest, and stays the spelling of number 1,
    so that they are reused. `also` names modules or packages that the results rest on, beyond those imported.
    """

    def __init__(self, number: int, *, first: str | None = None, also: tuple[str, ...] = ()) -> None:
        self.number, self._first, self._also = number, first, also

    def __set_name__(self, owner: type, name: str) -> None:
        self.module, self.owner = owner.__module__, f"{owner.__module__}:{owner.__name__}"

    def digest(self) -> str:
        return code_digest(self.module, self._also)

    @cached_property
    def text(self) -> str:
        declared = self._first if self.number == 1 and self._first else f"v{self.number}"
        # An install is settled by its bytes, which spares it the parsing.
        if _seal().get("text") == text_digest() or _seal().get("code", {}).get(self.owner) == self.digest():
            return declared
        return f"{declared}{EDITED}{self.digest()[:12]}"


def declared_version(kind: type) -> Version:
    """That of the nearest built-in class. A user's subclass may have an attribute of the same name."""
    return next(own for base in kind.__mro__ if isinstance(own := vars(base).get("declared"), Version))
