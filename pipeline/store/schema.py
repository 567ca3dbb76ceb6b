"""The version of a result folder, and the columns that every table of points has."""

import pyarrow as pa

SCHEMA_VERSION = 3

TRAIN, TEST = "train", "test"
"""The values of the column `split`: a study's `images`, and its `test_images`."""

TEXT = pa.dictionary(pa.int32(), pa.string())
"""Text in memory. Files hold plain strings."""

PARAMETER_COLUMNS = {"xi": pa.float64(), "delta": pa.float64(), "csf": TEXT, "step": pa.float64()}
"""Always there, and null for a codec that lacks them. Other parameters get a column where a study has them."""

TRACE_COLUMNS = {
    "stream_sha256": pa.string(),
    **{f"{step}_cpu_seconds": pa.float64() for step in ("encode", "decode")},
    **{f"{step}_peak_bytes": pa.int64() for step in ("encode", "decode")},
    **{f"{step}_log": pa.string() for step in ("encode", "decode")},
}
"""What leads from a point to its bytes and its programs."""

PROCESSOR_COLUMNS = {f"{step}_processor": TEXT for step in ("encode", "decode")}
SEARCH_COLUMNS = {"search_metric": TEXT, "search_target": pa.float64(), "target_reached": pa.bool_()}

ADDED_COLUMNS = {
    **{name: pa.string() if kind == TEXT else kind for name, kind in (PROCESSOR_COLUMNS | SEARCH_COLUMNS).items()},
    **TRACE_COLUMNS,
    "scored_planes": pa.string(),
    "rate_is_estimated": pa.bool_(),
    "estimated_bpp": pa.float64(),
}
"""Those of `points` that earlier versions lack."""

FIXED_COLUMNS = frozenset(
    {
        "study", "split", "image", "label", "variant", "codec", "size_bytes", "bpp", "lossless", "missing",
        "encode_seconds", "decode_seconds", "width", "height", "bit_depth", "color", "backend", "codec_version",
        "luma_conversion", "run_id", "schema_version", *ADDED_COLUMNS,
    }
)  # fmt: skip


def parameter_column(parameter: str, taken: frozenset[str] = FIXED_COLUMNS) -> str:
    """The column of a codec's parameter: its own name, unless a measured value has that."""
    if parameter == "bpp":
        return "target_bpp"
    return f"param_{parameter}" if parameter.lower() in taken else parameter


def table_schema(*, text: str, numbers: str = "", counts: str = "", notes: str = "") -> pa.Schema:
    """A derived table's columns, from their names by kind."""
    kinds = ((text, pa.string()), (numbers, pa.float64()), (counts, pa.int64()), (notes, pa.string()))
    return pa.schema([(name, kind) for names, kind in kinds for name in names.split()])
