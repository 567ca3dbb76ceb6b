"""Any program as a metric: it is given two files, and its number is found in what it prints."""

import hashlib
import io
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from codec.base import Parameters
from codec.command.arguments import fill, placeholders
from codec.command.process import run_program
from codec.command.programs import dependencies_digest, programs_digest
from codec.files.png import write_png
from codec.files.pnm import write_pnm
from codec.files.y4m import Frame, write_y4m
from metrics.core.base import Metric
from metrics.core.picture import Picture, Samples
from metrics.core.versions.declared import Version
from metrics.core.yuv.picture import YuvPicture
from metrics.core.yuv.studio import studio_planes

_FILES = ("reference", "distorted")
_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|inf|nan)"


def _known_placeholders(command: list[str]) -> list[str]:
    if not set(_FILES) <= placeholders(command) <= {*_FILES, "width", "height"}:
        raise ValueError("it must have {reference} and {distorted}, and may have {width} and {height}")
    return command


def _one_group(pattern: str) -> str:
    try:
        groups = re.compile(pattern).groups
    except re.error as error:
        raise ValueError(f"it is no regular expression: {error}") from None
    if groups != 1:
        raise ValueError(r"it needs one pair of brackets around the number, as in 'score: (\S+)'")
    return pattern


class ProgramSettings(Parameters):
    """A table among a study's `metrics`."""

    name: Annotated[str, Field(pattern=r"^\w[\w.-]*$")]
    command: Annotated[list[str], AfterValidator(_known_placeholders)]
    pattern: Annotated[str, AfterValidator(_one_group)] = rf"^\s*({_NUMBER})\s*$"
    higher_is_better: bool = True
    unit: str = ""
    color: bool = True
    input_format: Literal["png", "pnm", "y4m"] = "png"
    depends_on: list[str] = Field(default_factory=list)
    timeout_seconds: Annotated[float, Field(gt=0)] = 600


class ProgramMetric(Metric):
    declared = Version(1)
    cost = 1.0

    def __init__(self, settings: ProgramSettings, folder: Path) -> None:
        self.name, self.unit, self.higher_is_better = settings.name, settings.unit, settings.higher_is_better
        self.color = self.asks_for_color = settings.color
        self.on_planes = settings.color and settings.input_format == "y4m"
        self._settings, self._folder = settings, folder

    def version(self) -> str:
        own = self._settings
        text = own.model_dump_json(include={"command", "pattern", "color", "input_format"})
        text += programs_digest([own.command], self._folder) + dependencies_digest(own.depends_on, self._folder)
        return f"{hashlib.sha256(text.encode()).hexdigest()[:16]}, {super().version()}"

    def _file(self, picture: Picture) -> bytes:
        if self._settings.input_format == "y4m":
            write_y4m(
                file := io.BytesIO(), [Frame.of(picture if isinstance(picture, YuvPicture) else studio_planes(picture))]
            )
            return file.getvalue()
        return write_png(picture, 1) if self._settings.input_format == "png" else write_pnm(picture)

    def _score(self, reference: bytes, distorted: Picture) -> float:
        own = self._settings
        suffix = own.input_format.replace("pnm", "ppm" if distorted.channels == 3 else "pgm")
        with tempfile.TemporaryDirectory(prefix="evalpipe-") as scratch:
            files = {name: Path(scratch, f"{name}.{suffix}") for name in _FILES}
            for path, content in zip(files.values(), (reference, self._file(distorted)), strict=True):
                path.write_bytes(content)
            arguments = fill(own.command, {**files, "width": distorted.width, "height": distorted.height})
            done = run_program(
                arguments, folder=self._folder, scratch=Path(scratch), timeout_seconds=own.timeout_seconds
            )
        matches = list(re.finditer(own.pattern, done.output, re.MULTILINE))
        found = [match[1] or "" for match in matches]
        # A pattern that stops at a decimal comma or an exponent would give a wrong number.
        cut = any(re.match(r"[.,]?\d|[eE][-+]?\d", done.output[match.end(1) :]) for match in matches)
        if len(set(found)) != 1 or cut or not re.fullmatch(_NUMBER, found[0].strip(), re.IGNORECASE):
            what = f"{len(found)} numbers" if len(set(found)) > 1 else "only a part of a number" if cut else "no number"
            raise done.failure(f"printed {what} by the `pattern` of the metric {self.name}. Mend the pattern.")
        return float(found[0])

    def prepare(self, reference: Picture) -> Callable[[Samples], float]:
        file = self._file(reference)
        return lambda distorted: self._score(file, Picture(distorted, reference.peak))

    def prepare_planes(self, reference: YuvPicture) -> Callable[[YuvPicture], float] | None:
        if not self.on_planes:
            return None
        return lambda distorted: self._score(self._file(reference.at_depth(distorted.pixel_format.bits)), distorted)
