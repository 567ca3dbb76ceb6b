"""Codecs by name.

To build one in, subclass `Codec` in `codec/standard/`, with a parameter model, `default_rates`, `cost`, `library` and
`declared`, and list it in `BUILT_IN`. Give it cases in `tests/upgrades/outputs.py`, run `make seal`, and test it
against the format's own tools. `test_odd_images.py` then sends flat, noisy and tiny images through it.
"""

from importlib import import_module
from pathlib import Path

from codec.base import Codec
from codec.python.codec import plugin_codec
from codec.python.outside_codec import OutsideCodec
from metrics.core.errors import InputError, suggestion
from metrics.core.plugins.loading import load_plugin, plugin_names

ENTRY_POINTS = "evalpipe.codecs"

# Modules load on first use.
BUILT_IN = {
    "ltw": "codec.ltw.codec:Ltw",
    "jpeg": "codec.standard.jpeg:Jpeg",
    "jpeg2000": "codec.standard.jpeg2000:Jpeg2000",
    "htj2k": "codec.standard.htj2k:Htj2k",
    "webp": "codec.standard.webp:Webp",
    "avif": "codec.standard.avif:Avif",
    "jxl": "codec.standard.jxl:Jxl",
    "hevc": "codec.standard.hevc:Hevc",
    "command": "codec.command.codec:Command",
}


def codec_names() -> list[str]:
    """The built-in codecs, then those that installed packages offer."""
    return list(dict.fromkeys([*BUILT_IN, *plugin_names(ENTRY_POINTS)]))


def get_codec(name: str, folder: Path | None = None, *, python: str | None = None) -> Codec:
    """The codec called `name`. Its relative paths, and a `module:name`, start from `folder`.

    With `python`, a `module:name` runs in that interpreter.
    """
    folder = folder or Path.cwd()
    if python is not None:
        if ":" not in name:
            raise InputError(f"options.python is for a class of yours, named as module:name, and not for {name!r}.")
        return OutsideCodec(name, python, folder)
    if name in BUILT_IN:
        module, _, attribute = BUILT_IN[name].partition(":")
        codec: Codec = getattr(import_module(module), attribute)()
        codec.folder = folder
        return codec
    plugin = load_plugin(name, ENTRY_POINTS, folder)
    if plugin is None:
        raise InputError(f"there is no codec {name!r}. {suggestion(name, codec_names())}")
    return plugin_codec(plugin, folder)
