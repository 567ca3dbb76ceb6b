"""What must be said beside rates that are estimated, unproven, or off their targets."""

from collections import Counter

import pandas as pd

from codec.registry import BUILT_IN
from pipeline.study.model import Study
from pipeline.tables.results import Results
from pipeline.text.phrases import counted, first_few


def estimated_rates(study: Study) -> str:
    """A sentence, or nothing."""
    labels = [label.options.title or label.name for label in study.labels if label.rate_is_estimated]
    return f"The rates of {first_few(labels, 8)} are estimated, not measured on streams." * bool(labels)


def estimate_gaps(results: Results) -> pd.DataFrame:
    """For each label that has both: by how many % of its own estimate its streams are longer."""
    rows = []
    for label in results.study.labels if results.has_column("estimated_bpp") else ():
        if label.codec not in BUILT_IN:
            points = results.points(["bpp", "estimated_bpp"], label=label.name, rate_is_estimated=False).dropna()
            if len(gaps := 100 * (points["bpp"] / points["estimated_bpp"] - 1)):
                rows.append((label.name, gaps.mean(), gaps.min(), gaps.max(), len(gaps)))
    return pd.DataFrame(rows, columns=["label", "mean_percent", "least_percent", "most_percent", "points"])


def gap_sentences(gaps: pd.DataFrame) -> list[str]:
    return [
        f"The streams of {row.label} are {row.mean_percent:+.2f} % against its estimated bits on average "
        f"({row.least_percent:+.2f} to {row.most_percent:+.2f} %). Its rates are those of the streams."
        for row in gaps.itertuples()
    ]


def unproven_streams(results: Results) -> list[str]:
    """Release 0.1.0 kept no digest of a stream, and decoded with the object that had encoded."""
    labels = [one.name for one in results.study.labels if one.codec not in BUILT_IN and not one.rate_is_estimated]
    points = results.points(["label", "stream_sha256", "encode_seconds"], label=labels) if labels else pd.DataFrame()
    old = points.loc[points["stream_sha256"].isna() & points["encode_seconds"].notna(), "label"] if len(points) else []
    return [
        f"{counted(count, 'point')} of {label} are from evalpipe 0.1.0, which did not check that a stream decodes "
        f"alone. If its decoder uses anything that its encoder left in memory, the rates are too low. To check: "
        f"--recompute-label {label}"
        for label, count in Counter(old).items()
    ]


def unreached_targets(results: Results) -> list[str]:
    sentences = []
    for label in (label for label in results.study.labels if label.targets):
        [of] = label.options.target
        points = results.points(["image", "search_target", "target_reached", of], label=label.name)
        if len(missed := points[~points["target_reached"].astype(bool)]):
            cases = [
                f"{image} has {got:.4g} for {wanted:g}" for image, wanted, _, got in missed.itertuples(index=False)
            ]
            sentences.append(
                f"{label.name} cannot reach {len(missed):,} of its {len(points):,} targets of {of}: "
                f"{first_few(cases, 3)}. "
                "The nearest points stand in, with target_reached = false."
            )
    return sentences
