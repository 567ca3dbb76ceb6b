"""Pixels to bytes and back."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from codec.base import Codec, CodecError, Parameters
    from codec.registry import get_codec
else:
    __getattr__, __dir__, _ = lazy_loader.attach(
        __name__, submod_attrs={"base": ["Codec", "CodecError", "Parameters"], "registry": ["get_codec"]}
    )

__all__ = ["Codec", "CodecError", "Parameters", "get_codec"]
