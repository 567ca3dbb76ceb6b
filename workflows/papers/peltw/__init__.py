"""PE_LTW: Martínez-Rach et al. 2013, "Enhancing LTW image encoder with perceptual coding and GPU-optimized ..."."""

import pandas as pd

from pipeline.compare.bd import bd_table
from pipeline.store.schema import TRAIN
from pipeline.study.model import Study
from pipeline.tables.results import Results
from pipeline.tables.summary import bd_summary
from workflows.papers import by_paper_name, published
from workflows.render.content import Section, Table, with_interval
from workflows.tuning.sections import counted

_CODEC = "pe_ltw"
_COMPARISONS = {
    "unweighted": "CSF weights, against none",
    "jpeg2000": "PE_LTW, against JPEG 2000",
    "raw_signs": "sign coding, against raw signs",
}
_TIMED_BPP = [1.0, 0.5, 0.25, 0.125]


def check(study: Study) -> list[str]:
    labels = {label.name: label for label in study.labels}
    wrong = [
        name
        for name in (_CODEC, *_COMPARISONS)
        if name not in labels or labels[name].rate_parameter != "bpp" or labels[name].axes
    ]
    problems = [f"it needs a label {name} with one curve, set by bpp." for name in wrong]
    return problems + ([] if "vif" in {metric.name for metric in study.metrics} else ["it needs the metric vif."])


def _savings(results: Results, against: dict[str, pd.DataFrame]) -> Table:
    rows = pd.concat([bd_summary(results.run, bd) for bd in against.values()], ignore_index=True)
    frame = pd.DataFrame(
        {
            "comparison": rows["anchor"].map(_COMPARISONS),
            "saving_percent": -rows["bd_rate_percent"],
            "saving_percent_low": -rows["bd_rate_percent_high"],
            "saving_percent_high": -rows["bd_rate_percent_low"],
            "area_saving_percent": [bd["area_saving_percent"].mean() for bd in against.values()],
            "n": rows["n"],
            "of": rows["of"],
        }
    )
    shown = frame[["comparison"]].assign(
        **{
            "% saved": with_interval(frame, "saving_percent", ".2f"),
            "% saved by area": frame["area_saving_percent"].round(2),
        },
        images=counted(frame),
    )
    note = "The BD-rate, negated, with its 95 % bootstrap interval; and the area saving, which weighs high rates more."
    return Table("peltw_savings", "Rate saved at equal VIF", frame, note, shown)


def _beside_the_paper(bd: pd.DataFrame) -> Table:
    theirs = published("peltw_savings")
    ours = by_paper_name(bd, theirs["image"]).assign(saving_vs_openjpeg_percent=lambda rows: -rows["bd_rate_percent"])
    frame = ours[["image", "saving_vs_openjpeg_percent", "area_saving_percent"]].merge(theirs, how="right")
    both = frame.dropna()
    if len(both):
        frame.loc[len(frame)] = [f"mean of the {len(both)} at hand", *both.iloc[:, 1:].mean()]
    note = (
        f"In %. The paper's mean over its {len(theirs)} images of 512x512 is "
        f"{theirs['saving_vs_kakadu_percent'].mean():.1f}; it does not state its range of rates. Images are matched by "
        "name, and several versions of some circulate. The columns for Kakadu are the paper's."
    )
    formats = dict.fromkeys(frame.columns[1:], ".2f")
    return Table("peltw_savings_compared", "The paper's images", frame, note, formats=formats)


def _times(results: Results) -> Table:
    columns = ["target_bpp", "encode_seconds", "decode_seconds", "transform_seconds"]
    ours, theirs = (
        1000 * results.points(label=label, split=TRAIN).reindex(columns=columns).set_index("target_bpp").astype(float)
        for label in (_CODEC, "jpeg2000")
    )
    series = {
        "transform_ms": ours["transform_seconds"],
        "rate_control_and_coder_ms": ours["encode_seconds"] - ours["transform_seconds"],
        "decode_ms": ours["decode_seconds"],
        "openjpeg_encode_ms": theirs["encode_seconds"],
        "openjpeg_decode_ms": theirs["decode_seconds"],
    }
    frame = pd.DataFrame({name: times.groupby(level=0).median() for name, times in series.items()}).reindex(_TIMED_BPP)
    note = f"Medians over {len(results.images())} images of the wall time on the workers, each measured once."
    return Table(
        "peltw_times", "Times", frame.rename_axis("bpp").reset_index(), note, formats=dict.fromkeys(series, ".2f")
    )


def sections(results: Results) -> list[Section]:
    mine = f"split == '{TRAIN}' and label == '{_CODEC}' and metric == 'vif'"
    against = {anchor: bd_table(results, anchor).query(mine) for anchor in _COMPARISONS}
    introduction = (
        'Our figures beside those of Martínez-Rach et al. 2013, "Enhancing LTW image encoder with perceptual coding '
        'and GPU-optimized 2D-DWT transform". OpenJPEG stands in for Kakadu. It has no visual weights, so the '
        "paper's comparison with weighted Kakadu has no counterpart here."
    )
    parts: list[str | Table] = [
        introduction,
        _savings(results, against),
        _beside_the_paper(against["jpeg2000"]),
        _times(results),
    ]
    return [Section("PE_LTW", parts)]
