"""Where the command and its workers start: `python -m _evalpipe_start MODULE ARGUMENTS...` runs a module of ours.

Our packages bear the commonest file names of the field. Importing this module loads them from beside it, whatever is
on the path. The path itself stays as it is, for users' own modules and programs. It lies outside `evalpipe`, since
importing that package must refuse the very clash that this one gets round.
"""

import gc
import runpy
import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path

# The face comes last, when it has no clash left to refuse.
_PACKAGES = ("cluster", "codec", "metrics", "pipeline", "workflows", "evalpipe")
# At Python's own 700, a quarter of the time to import our libraries goes to collecting.
_YOUNG_OBJECTS = 100_000


def _load_our_packages() -> None:
    for name in _PACKAGES:
        spec = PathFinder.find_spec(name, [str(Path(__file__).parent)])
        if name not in sys.modules and spec and spec.loader:
            sys.modules[name] = module_from_spec(spec)
            spec.loader.exec_module(sys.modules[name])


def main() -> int:
    """The `evalpipe` command."""
    gc.set_threshold(_YOUNG_OBJECTS)
    from workflows import cli

    status = cli.main()
    gc.freeze()  # Or Python would spend its exit on collecting.
    return status


_load_our_packages()

if __name__ == "__main__":
    gc.set_threshold(_YOUNG_OBJECTS)
    runpy.run_module(sys.argv.pop(1), run_name="__main__")
