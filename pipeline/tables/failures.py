"""The table `failures`, and which of its rows have the same cause."""

import re

import pandas as pd

from pipeline.store.schema import table_schema

FAILURES_SCHEMA = table_schema(text="run_id split image label variant codec parameters host cause")

# What differs from one point to the next, though the fault is the same. The number of a status or a line does not.
_INCIDENTAL = re.compile(
    r"(?P<telling>\b(?:status|signal|line|errno|error|code)\b[ :=#]*-?(?:0x[0-9a-f]+|\d+))"
    r"|^The command: .*|, last on \S+|\bworker \S*\d\S*|\S*/(?:tmp|te?mp\.|evalpipe-)\S+"
    r"|\b0x[0-9a-f]+|\b(?=[a-f]*\d)[0-9a-f]{8,}\b"
    r"|[-+]?\d+(?:[.,:]\d+)*(?:e[-+]?\d+)?",
    re.I | re.M,
)


def cause_kind(cause: str, image: str = "") -> str:
    """A cause without the command line, the image's file, temporary names, addresses and measurements.

    >>> cause_kind("status 3 after 0.5 s on /a/x.png", "x") == cause_kind("status 3 after 12 s on /a/y.png", "y")
    True
    >>> cause_kind("exited with status 3") == cause_kind("exited with status 4")
    False
    """
    # A long output is cut at its start, and so at another place each time. Its last lines tell the cause.
    said, _, printed = cause.partition("\nIt printed:\n")
    text = "\n".join([said, *printed.splitlines()[-3:]])
    text = re.sub(rf"(?<![\w-]){re.escape(image.rpartition('/')[2])}(?:\.\w+)", "#", text) if image else text
    return " ".join(_INCIDENTAL.sub(lambda match: match["telling"] or "#", text).split())


def with_common_causes(failures: pd.DataFrame) -> pd.DataFrame:
    """Each row's `cause` is that of its label's first failure of the same kind."""
    kinds = [cause_kind(*row) for row in zip(failures["cause"], failures["image"], strict=True)]
    return failures.assign(cause=failures.assign(kind=kinds).groupby(["label", "kind"])["cause"].transform("first"))
