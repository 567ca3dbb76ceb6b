"""`make seal`: record that today's code gives the stored outputs of each declared version. `--check` only looks.

Each built-in codec and metric has `declared = Version(N)`, which is part of the key of its results. Raise it when, and
only when, they change: any byte of a stream or a pixel, or a score beyond its documented accuracy. Version 1 is spelt
as sixteen hex digits, and later ones as `v2`.

`outputs/` holds the outputs of each version, and the tests fail if the CPU or the CUDA simulator gives others. Sealing
makes the same check, stores the outputs of a new version, and records a digest of each one's code: the modules that it
imports and its GPU kernels, without comments and docstrings. The stored outputs are samples, so if you know that an
edit changes other results, raise the version.
"""

import json
import sys

from codec import CodecError, get_codec
from codec.command.metric import ProgramMetric
from codec.python.metric import OutsideMetric
from codec.python.outside_codec import OutsideCodec
from codec.registry import BUILT_IN as CODECS
from metrics import get_metric
from metrics.core.scorer import Scorer
from metrics.core.versions.code import text_digest
from metrics.core.versions.declared import SEAL, declared_version
from metrics.core.yuv.picture import Conversion
from metrics.registry import BUILT_IN as METRICS
from tests.upgrades import outputs


def built_in():
    """Each codec's and metric's class, by name."""
    codecs = {name: type(get_codec(name)) for name in CODECS}
    return codecs | {name: type(get_metric(name)) for name in METRICS} | {"conversion": Conversion}


def todays_seal():
    kinds = [
        Scorer,
        Conversion,
        # These only carry a user's results, and so have no outputs of their own.
        OutsideCodec,
        OutsideMetric,
        ProgramMetric,
        *(base for kind in built_in().values() for base in kind.__mro__ if "declared" in vars(base)),
    ]
    code = {kind.declared.owner: kind.declared.digest() for kind in kinds}
    return {"text": text_digest(), "code": dict(sorted(code.items()))}


def measure(name):
    """The library, and the outputs."""
    if name == "conversion":
        return "", outputs.conversion_outputs()
    return (
        (outputs.library(name), outputs.codec_outputs(name)) if name in CODECS else ("", outputs.metric_outputs(name))
    )


def main():
    if "--check" in sys.argv:
        return json.loads(SEAL.read_text()) != todays_seal() and "codec/ or metrics/ has changed. Run `make seal`."
    problems = []
    for name, kind in built_in().items():
        version = declared_version(kind)
        try:
            library, found = measure(name)
        except CodecError as error:
            problems.append(f"{name} cannot be checked: {error}")
            continue
        known = outputs.stored(name, version.number)
        if library not in known:
            if known and json.loads(SEAL.read_text())["code"].get(version.owner) != version.digest():
                problems.append(f"{name} has no outputs with {library}. Seal the unedited code with it first.")
                continue
            outputs.store(name, version.number, library, found)
            print(f"Stored the outputs of {name}, version {version.number}.")
        elif moved := outputs.moved(name, known[library], found):
            problems.append(
                f"{name} gives other results ({moved[0]}). Mend it, or raise the version of {version.owner}."
            )
        else:
            outputs.store(name, version.number, library, found)
    if problems:
        return "\n".join(problems)
    SEAL.write_text(json.dumps(todays_seal(), indent=1) + "\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
