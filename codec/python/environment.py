"""What a module in a user's own environment consists of, found without importing it."""

import hashlib
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from codec.digests import file_digest, files_in
from metrics.core.plugins.sources import source_files

# These do the arithmetic, whichever module it is that imports them.
_NUMERIC = {"numpy", "torch", "torchvision", "tensorflow", "jax", "jaxlib", "onnxruntime"}
_INSTALLED = {"site-packages", "dist-packages"}
_CODE_SUFFIXES = (".py", ".so")


@dataclass(frozen=True)
class Ingredients:
    files: dict[str, Path]
    """The sources in the study's folder, and those of packages that are installed in place."""
    packages: list[str]
    """The distributions that they import, each with its release."""

    def version(self) -> str:
        listing = b"".join(
            name.encode(errors="replace") + b"\0" + file_digest(path) for name, path in sorted(self.files.items())
        )
        return ", ".join([hashlib.sha256(listing).hexdigest()[:16], *self.packages])

    def forget_stale_bytecode(self) -> None:
        """Python compares whole seconds, and would trust bytecode from just before an edit."""
        for path in self.files.values():
            with suppress(OSError):
                for bytecode in path.parent.glob(f"__pycache__/{path.stem}.*.pyc"):
                    if bytecode.stat().st_mtime_ns <= path.stat().st_mtime_ns:
                        bytecode.unlink()


def _releases(tops: set[str], import_path: Iterable[str]) -> list[str]:
    found: dict[str, str] = {}
    starts = re.compile(rf"^(?:{'|'.join(map(re.escape, tops))})(?:[/.]|$)", re.M)
    for one in metadata.distributions(path=list(import_path)):
        if starts.search(one.read_text("top_level.txt") or one.read_text("RECORD") or "") and one.name:
            found.setdefault(one.name.lower(), one.version)
    return [f"{name} {version}" for name, version in sorted(found.items())]


def survey(
    module: str, folder: Path, paths: dict[str, list[str] | str], locate: Callable[[str], str | None]
) -> Ingredients:
    """`paths` and `locate` are the guest's."""
    places: dict[str, Path | None] = {}

    def is_local(top: str) -> bool:
        if top not in places:
            places[top] = Path(found) if (found := locate(top)) else None
        return (place := places[top]) is not None and place.parent == folder

    files = source_files(folder, module, is_local) if is_local(module.partition(".")[0]) else {}
    for top, place in places.items():
        if (
            place
            and place.parent != folder
            and not (_INSTALLED & {*place.parts} or place.is_relative_to(str(paths["standard"])))
        ):
            own = files_in(place) if place.is_dir() else [place]
            files |= {f"{top}/{path.relative_to(place)}": path for path in own if path.suffix in _CODE_SUFFIXES}
    imported = {top for top, place in places.items() if place and place.parent != folder}
    return Ingredients(files, _releases(imported | _NUMERIC, paths["import"]))
