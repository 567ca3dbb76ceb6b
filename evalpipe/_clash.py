"""A user's file that has the name of one of our packages."""

import sys
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("cluster", "codec", "metrics", "pipeline", "workflows")


def _is_the_command() -> bool:
    """`python -m evalpipe` imports the package before its `__main__`, with "-m" for the program's name."""
    return sys.argv[:1] == ["-m"] and sys.orig_argv[-len(sys.argv)].endswith("evalpipe")


def _place(name: str) -> str | None:
    """What `import name` gives."""
    if module := sys.modules.get(name):
        return getattr(module, "__file__", None) or repr(module)
    spec = find_spec(name)
    return spec.origin if spec else None


def refuse_clash() -> None:
    root = Path(__file__).resolve().parents[1]
    places = {} if _is_the_command() else {name: _place(name) for name in PACKAGES}
    theirs = [place for name, place in places.items() if place and Path(place).resolve().parent != root / name]
    if theirs:
        raise ImportError(
            f"{' and '.join(theirs)} would be imported in place of evalpipe's own package of that name. Rename yours, "
            "or start Python in another folder and take this one off PYTHONPATH. The `evalpipe` command works beside "
            f"such files; `import evalpipe` needs the names {', '.join(PACKAGES)}."
        )
