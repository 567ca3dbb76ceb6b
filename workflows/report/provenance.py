"""How a report's numbers were made."""

import pandas as pd

from metrics.core.picture import LUMA_CONVERSION
from pipeline.study.model import Label, value_text, variant_name
from pipeline.tables.honesty import estimated_rates
from pipeline.tables.provenance import Run
from pipeline.tables.results import Results
from workflows.render.content import Section, Table

_MOST_VALUES = 12
_MOST_VERSIONS = 3


def _values(name: str, values: list[object]) -> str:
    texts = list(map(value_text, values))
    if len(texts) > _MOST_VALUES:
        texts = [*texts[:2], "…", f"{texts[-1]} ({len(texts):,} values)"]
    return f"{name} = {', '.join(texts)}"


def _label_row(run: Run, label: Label) -> dict[str, object]:
    versions = run.codec_versions.get(label.name, [])
    parameters = [variant_name(label.fixed), *(_values(*axis) for axis in (label.axes | label.pooled).items())]
    return {
        "label": label.name,
        "codec": label.codec,
        "color": label.color,
        "curves": label.curve_count,
        "parameters": "; ".join(filter(None, parameters)) or "the defaults",
        "rates": "; ".join(f"searched for {_values(name, [*own])}" for name, own in label.options.target.items())
        or (_values(label.rate_parameter, label.rates) if label.rate_parameter else "the codec's own"),
        "version": "; ".join(versions[:_MOST_VERSIONS]) + "; …" * (len(versions) > _MOST_VERSIONS),
    }


def _run_facts(run: Run) -> pd.DataFrame:
    facts = {
        "run": f"{run.run_id} ({run.status})",
        "started": f"{run.started:%Y-%m-%d %H:%M:%S} UTC",
        "ended": run.finished and f"{run.finished:%Y-%m-%d %H:%M:%S} UTC",
        "command": run.command,
        "points": f"{run.points:,}; this run computed {run.computed_points:,}",
        "cluster": run.cluster,
        "hosts": ", ".join(run.hosts),
        "backends": ", ".join(run.backends),
        "study's commit": run.commit,
        "evalpipe's commit": run.evalpipe_commit,
        "software": ", ".join(map(" ".join, run.versions.items())),
        "metrics": ", ".join(map(" ".join, run.metric_versions.items())),
        "luma": LUMA_CONVERSION
        if any(
            image.channels > 1 and not image.scored_on(label)
            for image in run.images
            for label in run.resolved_study.labels
        )
        else None,
    }
    return pd.DataFrame([fact for fact in facts.items() if fact[1]], columns=["item", "value"])


def provenance_section(results: Results) -> Section:
    run = results.run
    labels = pd.DataFrame([_label_row(run, label) for label in results.study.labels])
    images = pd.DataFrame(
        [(i.name, i.split, i.width, i.height, i.channels, i.peak.bit_length(), i.digest) for i in run.images],
        columns=["image", "split", "width", "height", "channels", "bit_depth", "pixel_sha256"],
    )
    shown = images.assign(pixel_sha256=images["pixel_sha256"].str[:16] + "…")
    curves = [(one.name, ", ".join(one.files), ", ".join(one.points)) for one in results.study.curves]
    published = pd.DataFrame(curves, columns=["curve", "files", "metrics"])
    other = "rate of ours that is not marked as estimated" if estimated_rates(results.study) else "rate of ours"
    return Section(
        "Provenance",
        [
            f"Every {other} is the length of a real stream, headers included. Scores are those of the "
            "decoder's output.",
            Table("labels", "Labels", labels),
            *[Table("published_curves", "Published curves", published)] * bool(len(published)),
            Table("run", "The run", _run_facts(run)),
            Table("images", "Images", images, shown=shown, folded=True),
        ],
    )
