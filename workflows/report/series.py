"""Which of a study's curves are worth drawing: small labels whole, and of a large grid its best and its estimates."""

from dataclasses import dataclass, field

from pipeline.study.model import Label, Setting, Study, variant_name
from pipeline.tables.curves import Matrix
from pipeline.tables.summary import MOST_VARIANTS_LISTED
from workflows.report.findings import Findings

ANCHOR, ESTIMATE = "anchor", "estimate"
_SHELLS = ("sh", "bash", "env", "python", "python3", "ffmpeg")


@dataclass(frozen=True)
class Series:
    """One curve of a label, on all the images of a split."""

    split: str
    label: str
    setting: Setting
    name: str = ""
    """What figures call it."""
    family: str = ""
    """Curves with the same share a colour."""
    roles: dict[str, str] = field(default_factory=dict)
    """The metrics for which it matters, each with the reason, which is empty for a plain curve."""

    @property
    def variant(self) -> str:
        return variant_name(self.setting)

    def points(self, found: Findings, metric: str) -> tuple[Matrix, Matrix]:
        """Rate and quality, each (images, points)."""
        curves = found.results.curves(self.label, self.split)
        rows = curves.rows([self.variant])[:, 0]
        return curves.rate[rows], curves.quality[metric][rows]

    def anchor(self, found: Findings) -> "Series | None":
        """The curve that this one is compared with. None if that is itself."""
        study = found.results.study
        setting = study.label(found.anchor).counterpart(study.label(self.label), self.setting)
        other = Series(self.split, found.anchor, setting)
        return None if (other.label, other.variant) == (self.label, self.variant) else other


def family(study: Study, name: str) -> str:
    """A label's codec, or its encoder. Where a study compares the settings of one codec, or of `ltw`, the label."""

    def codec_of(label: Label) -> str:
        return (
            str(label.fixed["encode"][0])
            if label.codec == "command" and label.fixed["encode"][0] not in _SHELLS
            else label.codec
        )

    own = codec_of(study.label(name))
    is_apart = own in ("ltw", "command") or len(set(map(codec_of, study.labels))) == 1
    return f"label {name}" if is_apart else own


def is_main(role: str) -> bool:
    return not role.startswith(ESTIMATE)


def chosen_series(found: Findings, split: str) -> list[Series]:
    """The anchor's come first. Curves with no points are left out."""
    results, summary = found.results, found.summary[found.summary["split"] == split]
    stored = {label.name: results.curves(label.name, split).variants for label in results.study.labels}
    settings = {
        (label.name, variant_name(setting)): setting
        for label in results.study.labels
        for setting in [*label.settings(), *results.run.estimated.get(label.name, [])]
    }
    series: dict[tuple[str, str], Series] = {}

    def add(label: str, variant: str, metric: str, role: str) -> None:
        if variant in stored[label]:
            one = series.setdefault(
                (label, variant),
                Series(
                    split, label, settings[label, variant], found.title(label, variant), family(results.study, label)
                ),
            )
            one.roles.setdefault(metric, role)

    for row in summary.itertuples():
        add(row.anchor, row.anchor_variant, row.metric, ANCHOR)
    estimates = results.table("estimates")
    for label, variants in stored.items():
        for row in summary[summary["label"] == label].itertuples():
            add(label, row.variant, row.metric, f"best of {row.best_of:,}" if row.best_of > 1 else "")
        for variant in variants if len(variants) <= MOST_VARIANTS_LISTED else []:
            for metric in found.metrics:
                add(label, variant, metric, "")
    for row in [] if estimates is None else estimates.itertuples():
        named = bool(results.study.tuning.ranges)
        add(row.label, row.variant, row.metric, ESTIMATE + f" for range {row.range}" * named)
    places = {curve: place for place, curve in enumerate(settings)}
    return sorted(series.values(), key=lambda one: (ANCHOR not in one.roles.values(), places[one.label, one.variant]))
