"""An encoder and a decoder that are run as programs."""

import math
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from pydantic import ConfigDict, Field, field_validator

from codec.base import Codec, CodecError, Parameters, Params
from codec.command.arguments import fill, placeholders
from codec.command.exchange import read_output, suffix, write_input, written_format
from codec.command.process import Finished, run_program
from codec.command.programs import programs_digest, scripts_among
from codec.layout import Layout, Stream
from metrics.core.errors import InputError, suggestion
from metrics.core.picture import Picture
from metrics.core.versions.declared import Version

_FILES = {"encode": ("input", "stream"), "decode": ("stream", "output")}
_GEOMETRY = ("width", "height", "bit_depth")
# A study may have had parameters of these names before they were filled in, so its own come first.
_FORMATS = ("chroma_format", "pixel_format")
_PROVIDED = ("input", "stream", "output", *_GEOMETRY)

TIMEOUT_SECONDS = 600.0

FileFormat = Literal["png", "pnm", "ppm", "y4m", "y4m420", "yuv"]


class CommandParameters(Parameters):
    """Any other key is a parameter of the programs, and stands in their arguments as {key}."""

    model_config = ConfigDict(extra="allow")

    encode: list[str] = Field(min_length=1, description="The encoder and its arguments: from {input} to {stream}.")
    decode: list[str] = Field(min_length=1, description="The decoder and its arguments: from {stream} to {output}.")
    input_format: FileFormat = Field("png", description="The format of {input}.")
    output_format: FileFormat | None = Field(None, description="The format of {output}, if not that of {input}.")
    stream_suffix: str = Field(".bin", description="The extension of {stream}, for programs that go by it.")
    timeout_seconds: float = Field(
        TIMEOUT_SECONDS, gt=0, le=1e6, description="What each program may take for one image."
    )

    @field_validator("encode", "decode", mode="before")
    @classmethod
    def _words(cls, given: Any) -> Any:
        if not isinstance(given, list | tuple):
            raise ValueError('should be a list, as in ["myenc", "{input}", "{stream}"]. No shell splits it into words.')
        if any("\0" in str(word) for word in given):
            raise ValueError("an argument cannot hold a NUL character.")
        return [str(word) if type(word) in (int, float) else word for word in given]

    @field_validator("stream_suffix")
    @classmethod
    def _extension(cls, given: str) -> str:
        if not re.fullmatch(r"\.?\w[\w.]{0,31}", given):
            raise ValueError(f'should be an extension such as ".j2k", not {given!r}.')
        return "." + given.removeprefix(".")


def _own_value(key: str, value: Any) -> Any:
    """A parameter of the programs. 20.0 becomes 20, so that both print alike and share stored points."""
    if isinstance(value, float) and math.isfinite(value):
        return int(value) if value.is_integer() else value
    if isinstance(value, int) or (isinstance(value, str) and "\0" not in value):
        return value
    raise InputError(f"{key}: {value!r} is not a finite number, a text, true or false.")


def _own(params: Params) -> dict[str, Any]:
    return {key: value for key, value in params.items() if key not in CommandParameters.model_fields}


def _arguments(step: str, params: Params) -> list[str]:
    """As far as they are known before there is an image."""
    return fill(params[step], dict.fromkeys([*_PROVIDED, *_FORMATS], "") | _own(params))


def _check_placeholders(params: Params) -> None:
    own = _own(params)
    for key in own.keys() & _PROVIDED:
        raise InputError(f"{key}: {{{key}}} is filled in for each image. Give your parameter another name.")
    used: set[str] = set()
    for step, files in _FILES.items():
        names, known = placeholders(params[step]), [*files, *_GEOMETRY, *_FORMATS, *own]
        for name in sorted(names.difference(known)):
            if name in _PROVIDED:
                raise InputError(f"{step} cannot use {{{name}}}: it reads {{{files[0]}}} and writes {{{files[1]}}}.")
            raise InputError(f"{step}: no parameter fills {{{name}}}. Set it in this table. {suggestion(name, known)}")
        for name in sorted(set(files) - names):
            raise InputError(f"{step} lacks {{{name}}}: it must read {{{files[0]}}} and write {{{files[1]}}}.")
        used |= names
    for key in sorted(own.keys() - used):
        if key == "pixel_format":
            raise InputError("no argument uses {pixel_format}. To convert the images, write options.pixel_format.")
        advice = suggestion(key, {*CommandParameters.model_fields, *used}.difference(_PROVIDED))
        raise InputError(f"no argument uses {{{key}}}, so setting {key!r} would change nothing. {advice}")


@contextmanager
def _scratch() -> Iterator[Path]:
    """A private folder for one program's files, so the decoder finds nothing of the encoder's."""
    try:
        with tempfile.TemporaryDirectory(prefix="evalpipe-", ignore_cleanup_errors=True) as name:
            yield Path(name)
    except OSError as error:
        raise CodecError(f"cannot use the temporary folder: {error}. Set TMPDIR to one with room.") from error


class Command(Codec):
    declared = Version(1, first="ca9d8674f518a7be", also=("codec.files",))
    name = "command"
    parameters = CommandParameters
    list_parameters = ("encode", "decode")
    probed = True
    timed_by_programs = True

    def check(self, params: Params) -> dict[str, Any]:
        own = {key: _own_value(key, value) for key, value in _own(params).items()}
        checked = super().check(params) | own
        checked["output_format"] = checked["output_format"] or checked["input_format"]
        _check_placeholders(checked)
        return checked

    def version(self, params: Params) -> str:
        lists = [_arguments(step, params) for step in _FILES]
        programs = ", ".join(dict.fromkeys(Path(arguments[0]).name for arguments in lists))
        return f"{programs} {programs_digest(lists, self.folder)}, {super().version(params)}"

    def encoder_identity(self, params: Params) -> list[Any]:
        """All that the stream depends on, which leaves out the decoder."""
        digest = programs_digest([_arguments("encode", params)], self.folder)
        own = {key: params[key] for key in placeholders(params["encode"]) & _own(params).keys()}
        return [params["encode"], own, params["input_format"], params["stream_suffix"], digest, super().version(params)]

    def scripts(self, params: Params) -> list[Path]:
        """Those that the arguments name. What they call in turn is in no version."""
        return scripts_among([_arguments(step, params) for step in _FILES], self.folder)

    def _run(self, step: str, params: Params, known: Stream | None, source: Path, target: Path) -> Finished:
        values: Mapping[str, Any] = _own(params) | dict(zip(_FILES[step], (source, target), strict=True))
        if known is not None:
            formats = written_format(params["input_format"], known.layout, known.planes)
            facts = zip(
                ("width", "height", *_FORMATS, "bit_depth"),
                (known.layout.width, known.layout.height, *formats),
                strict=True,
            )
            values = {**dict(facts), **values}
        elif placeholders(params[step]).intersection([*_GEOMETRY, *_FORMATS]) - values.keys():
            raise CodecError("this decoder is told the image's size, so it needs the stream as `encode` returned it.")
        finished = run_program(
            fill(params[step], values),
            folder=self.folder,
            scratch=source.parent,
            timeout_seconds=params["timeout_seconds"],
            aliases={path: f"{{{name}}}" for name, path in zip(_FILES[step], (source, target), strict=True)},
        )
        if not target.is_file() or not target.stat().st_size:
            others = sorted(path.name for path in source.parent.iterdir() if path not in (source, target))
            instead = f" It wrote {', '.join(others)} instead." if others else ""
            raise finished.failure(f"wrote nothing to {{{_FILES[step][1]}}}, though it exited with status 0.{instead}")
        return finished

    def encode(self, picture: Picture, params: Params) -> bytes:
        layout = Layout.of(picture)
        with _scratch() as scratch:
            source = scratch / f"input{suffix(params['input_format'], layout)}"
            target = scratch / f"stream{params['stream_suffix']}"
            write_input(source, picture, params["input_format"])
            self._run("encode", params, Stream.of(b"", picture), source, target)
            return Stream.of(target.read_bytes(), picture)

    def decode(self, stream: bytes, params: Params) -> Picture:
        known = stream if isinstance(stream, Stream) else None
        with _scratch() as scratch:
            source = scratch / f"stream{params['stream_suffix']}"
            target = scratch / f"output{suffix(params['output_format'], known.layout if known is not None else None)}"
            source.write_bytes(stream)
            finished = self._run("decode", params, known, source, target)
            try:
                return read_output(target, stream, params["input_format"])
            except InputError as error:
                raise finished.failure(f"wrote an {{output}} that cannot be scored: {error}") from error
