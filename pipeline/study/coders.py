"""Which object codes for a label. Labels that differ only in their parameters share one."""

from pathlib import Path
from typing import NamedTuple, Self

from codec.base import Codec
from codec.registry import get_codec
from pipeline.study.model import Label


class Coder(NamedTuple):
    reference: str
    python: str | None = None

    @classmethod
    def of(cls, label: Label) -> Self:
        return cls(label.codec, label.options.python)

    def open(self, folder: Path) -> Codec:
        return get_codec(self.reference, folder, python=self.python)
