"""Users' Python codecs, whose mistakes cost a point and not the run."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from codec.base import Codec, CodecError, Params
from metrics.core.errors import InputError
from metrics.core.picture import Picture
from metrics.core.plugins.loading import Plugin, describe_exception


@contextmanager
def _blamed(step: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        if isinstance(error, ValidationError) and step.endswith(".check"):
            raise
        raise CodecError(f"{step} raised {describe_exception(error)}") from error


def _guarded(theirs: Any, plugin: Plugin, folder: Path) -> type[Codec]:
    """A subclass, not a wrapper, so that the guards also hold when their own `sweep` or `measure` calls `encode`."""

    class Guarded(theirs):  # type: ignore[misc]
        def encode(self, picture: Picture, params: Params) -> bytes:
            # A copy: an encoder that works in place would otherwise change what its output is scored against.
            with _blamed(f"{plugin.name}.encode"):
                stream = super().encode(picture.copy(), params)
            if not isinstance(stream, bytes | bytearray):
                raise CodecError(f"{plugin.name}.encode returned {type(stream).__name__}, but must return bytes.")
            return stream if isinstance(stream, bytes) else bytes(stream)

        def decode(self, stream: bytes, params: Params) -> Picture:
            with _blamed(f"{plugin.name}.decode"):
                picture = super().decode(stream, params)
            if not isinstance(picture, Picture):
                raise CodecError(
                    f"{plugin.name}.decode returned {type(picture).__name__}, but must return Picture(samples, peak)."
                )
            return picture

        def check(self, params: Params) -> dict[str, Any]:
            with _blamed(f"{plugin.name}.check"):
                return dict(super().check(params))

        def version(self, params: Params) -> str:
            with _blamed(f"{plugin.name}.version"):
                return f"{plugin.version}, {super().version(params)}"

    Guarded.name = vars(theirs).get("name", plugin.name)
    Guarded.folder = folder
    return Guarded


def plugin_codec(plugin: Plugin, folder: Path) -> Codec:
    """A codec from a subclass of `Codec`, or from a copy of an instance of one."""
    target = plugin.target
    if isinstance(target, Codec):
        with _blamed(f"copying {plugin.name}"):
            codec = copy.copy(target)
        object.__setattr__(codec, "__class__", _guarded(type(target), plugin, folder))  # It may be a frozen dataclass.
        return codec
    if not (isinstance(target, type) and issubclass(target, Codec)):
        raise InputError(
            f"{plugin.name} is not a codec. It must be a subclass of evalpipe.Codec, or an instance of one."
        )
    if missing := sorted(target.__abstractmethods__):
        raise InputError(f"the codec {plugin.name} must define {' and '.join(missing)}.")
    with _blamed(f"{plugin.name}()"):
        return _guarded(target, plugin, folder)()
