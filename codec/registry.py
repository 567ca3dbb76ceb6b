"""Codecs by name."""

from importlib import import_module
from pathlib import Path

from codec.base import Codec
from metrics.errors import InputError, suggestion

# Modules load on first use.
BUILT_IN = {
    "ltw": "codec.ltw.codec:Ltw",
}


def get_codec(name: str, folder: Path | None = None) -> Codec:
    """The codec called `name`. Its relative paths, and a `module:name`, start from `folder`."""
    if name not in BUILT_IN:
        raise InputError(f"there is no codec {name!r}. {suggestion(name, BUILT_IN)}")
    module, _, attribute = BUILT_IN[name].partition(":")
    codec: Codec = getattr(import_module(module), attribute)()
    codec.folder = folder or Path.cwd()
    return codec
