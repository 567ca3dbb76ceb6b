"""What a process has installed. It uses the standard library alone, to give an answer where evalpipe is missing."""

import hashlib
import platform
import sys
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

PACKAGES = ("cluster", "codec", "metrics", "pipeline")


def _versions() -> dict[str, str]:
    versions = {"Python": ".".join(platform.python_version_tuple()[:2])}
    for name in ("dask", "distributed", "numpy", "numba"):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "none"
    return versions


def _source_digest() -> str:
    origins = {name: getattr(find_spec(name), "origin", None) for name in PACKAGES}
    for origin in filter(None, origins.values()):
        if not Path(origin).with_name("py.typed").is_file() or Path(origin).name != "__init__.py":
            raise ImportError(f"{origin} hides evalpipe's package of that name: start Python in another folder")
    if not all(origins.values()):
        raise ImportError(f"evalpipe is not installed for {sys.executable}: install it there")
    digest = hashlib.sha256()
    for name, origin in origins.items():
        root = Path(str(origin)).parent
        for path in sorted(root.rglob("[!.]*.py")):
            digest.update(f"{name}/{path.relative_to(root).as_posix()}\0".encode())
            digest.update(path.read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return digest.hexdigest()[:12]


def describe(*, worker: bool) -> dict[str, Any]:
    """The versions, and the digest of the sources that workers execute or else the `problem` with them."""
    found: dict[str, Any] = {"versions": _versions()}
    try:
        found["sources"] = _source_digest()
    except (ImportError, OSError) as error:
        return {**found, "problem": str(error)}
    # A worker that outlives a run keeps the modules that it imported, whatever is on its disk by now.
    if worker and vars(sys).setdefault("evalpipe_sources", found["sources"]) != found["sources"]:
        found["problem"] = "evalpipe has changed since this worker loaded it: restart the workers"
    return found


def mismatch(ours: dict[str, Any], theirs: dict[str, Any]) -> str | None:
    if "problem" in theirs:
        return f"{theirs['problem']}."
    differences = [
        f"{name} {theirs['versions'][name]} (the driver has {version})"
        for name, version in ours["versions"].items()
        if theirs["versions"][name] != version
    ]
    if differences:
        return f"it has {', '.join(differences)}. Give it the driver's environment."
    if theirs["sources"] != ours["sources"]:
        return (
            f"its evalpipe sources ({theirs['sources']}) differ from the driver's ({ours['sources']}). "
            "Install the same evalpipe everywhere, and do not edit it during a run."
        )
    return None
