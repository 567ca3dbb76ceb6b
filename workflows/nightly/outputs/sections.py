"""A night in words and tables, for the page and for the Markdown summary."""

from collections.abc import Sequence
from typing import get_args

import pandas as pd

from pipeline.study.thresholds import NightlySettings
from workflows.nightly.outputs.trend import trend_plots
from workflows.nightly.record import BAD, VERDICT_WORDS, Night, Stamp, Status, subject
from workflows.nightly.verdict.judgement import Judgement
from workflows.render.content import Notice, Part, Section, Table

_MOST_ROWS = 40
_COMMIT_DIGITS = 12
_STATUSES: tuple[Status, ...] = get_args(Status)


def _percent(value: float | None) -> str:
    return "n/a" if value is None or pd.isna(value) else f"{value:+.2f}"


def _short(commit: str | None) -> str:
    return commit[:_COMMIT_DIGITS] + "-dirty" * commit.endswith("-dirty") if commit else ""


def _describe(stamp: Stamp) -> str:
    commits = {"commit": stamp.commit, "codec commit": stamp.codec_commit}
    code = [f"{name} {_short(commit)}" for name, commit in commits.items() if commit]
    if len(versions := set(stamp.codec_versions.values())) == 1:
        code.append(f"codec version {versions.pop()}")
    return "; ".join([f"{stamp.time:%Y-%m-%d %H:%M} UTC", f"run {stamp.run_id}", *code])


def since_lines(night: Night) -> list[str]:
    """Between which two nights the trouble came."""
    lines = []
    for label, streak in night.streaks.items():
        if streak.first_regression:
            lines.append(f"First bad run of {label}: {_describe(streak.first_regression)}.")
            lines += [f"Last good run of {label}: {_describe(streak.last_good)}."] if streak.last_good else []
            good, bad = streak.last_good and streak.last_good.codec_commit, streak.first_regression.codec_commit
            if good and bad and good == bad:
                lines.append(
                    "The commit is the same, so the cause lies elsewhere: a late build, a library or the study."
                )
            elif good and bad and "-dirty" not in good + bad:
                lines.append(f"To find the commit: evalpipe bisect --good {_short(good)} --bad {_short(bad)}")
    if night.verdict == "inconclusive" and night.first_bad:
        lines.append(f"First bad run, with no pass since: {_describe(night.first_bad)}.")
    return lines


def curve_table(judgement: Judgement) -> pd.DataFrame:
    """The worst result first, and within each the largest change."""
    curves = sorted(judgement.curves, key=lambda c: (_STATUSES.index(c.status), -abs(c.mean_bd_rate_percent or 0)))
    rows = [
        {
            "label": subject(curve.label, curve.variant),
            "metric": curve.metric,
            "result": VERDICT_WORDS.get(curve.status, curve.status),
            "worst image": curve.worst_image if curve.worst_image and curve.worst_bd_rate_percent else "",
            "its BD-rate %": _percent(curve.worst_bd_rate_percent),
            "mean BD-rate %": _percent(curve.mean_bd_rate_percent),
            "images": f"{curve.images_compared} of {curve.image_count}",
        }
        for curve in curves[:_MOST_ROWS]
    ]
    return pd.DataFrame(rows)


def cut_note(count: int) -> str:
    return f" These are the first {_MOST_ROWS} of {count:,}; nightly.json has all." * (count > _MOST_ROWS)


def tonight_sections(night: Night, judgement: Judgement, settings: NightlySettings) -> list[Section]:
    summary = Notice(night.summary) if night.verdict in BAD else night.summary
    verdict: list[Part] = [summary, *since_lines(night), f"This run: {_describe(night.stamp)}."]
    if night.baseline:
        verdict.append(
            f"{'The old baseline' if night.verdict == 'accepted' else 'Baseline'}: {_describe(night.baseline)}."
        )
    if judgement.findings:
        rows = [(VERDICT_WORDS.get(one.level, one.level), str(one)) for one in judgement.findings[:_MOST_ROWS]]
        frame = pd.DataFrame(rows, columns=["kind", "finding"])
        verdict.append(Table("findings", "Findings", frame, cut_note(len(judgement.findings)).strip()))
    tables = []
    if judgement.curves:
        note = (
            f"Positive is worse. The limits are {settings.mean_bd_rate_percent:g} % for the mean and "
            f"{settings.worst_bd_rate_percent:g} % for one image.{cut_note(len(judgement.curves))}"
        )
        tables.append(Table("curves", "BD-rate against the baseline", curve_table(judgement), note))
    if judgement.times:
        times = [
            (
                subject(t.label, t.variant),
                t.stage,
                VERDICT_WORDS.get(t.status, t.status),
                _percent(t.median_change_percent),
            )
            for t in sorted(judgement.times, key=lambda time: _STATUSES.index(time.status))[:_MOST_ROWS]
        ]
        frame = pd.DataFrame(times, columns=["label", "stage", "result", "median change %"])
        tables.append(Table("times", "Time against the baseline", frame, cut_note(len(judgement.times)).strip()))
    return [Section("Verdict", verdict), *([Section("Labels", tables)] if tables else [])]


def _image_table(comparisons: pd.DataFrame) -> list[Table]:
    moved = comparisons[(comparisons["bd_rate_percent"] != 0) & (comparisons["status"] != "skipped")]
    moved = moved.assign(rank=moved["status"].map(_STATUSES.index))
    rows = [
        (
            row.image,
            subject(row.label, row.variant),
            row.metric,
            VERDICT_WORDS.get(row.status, row.status),
            _percent(row.bd_rate_percent),
        )
        for row in moved.sort_values(["rank", "bd_rate_percent"], ascending=[True, False]).head(_MOST_ROWS).itertuples()
    ]
    frame = pd.DataFrame(rows, columns=["image", "label", "metric", "result", "BD-rate %"])
    return [Table("images", "Images that changed", frame, f"The worst first.{cut_note(len(moved))}")] if rows else []


def _night_table(nights: Sequence[Night]) -> Table:
    first_bad = nights[-1].first_bad
    rows = [
        {
            "night (UTC)": f"{night.time:%Y-%m-%d %H:%M}",
            "verdict": VERDICT_WORDS[night.verdict]
            + " (first bad run)" * bool(first_bad and first_bad.run_id == night.run_id),
            "commit": _short(night.commit),
            "codec commit": _short(night.codec_commit),
            "run": night.run_id,
            "worst mean %": _percent(max((point.mean_bd_rate_percent for point in night.trend), default=None)),
            "worst image %": _percent(max((point.worst_bd_rate_percent for point in night.trend), default=None)),
        }
        for night in reversed(nights)
    ]
    frame = pd.DataFrame(rows)
    return Table("nights", "The nights that are kept", frame.loc[:, frame.ne("").any()], "The latest first.")


def page_sections(nights: Sequence[Night], judgement: Judgement, settings: NightlySettings) -> list[Section]:
    verdict, *labels = tonight_sections(nights[-1], judgement, settings)
    plots = trend_plots(nights, settings)
    images = [] if judgement.comparisons is None else _image_table(judgement.comparisons)
    history = Section("History", [_night_table(nights)])
    return [verdict, Section("Trend", plots), *labels, Section("Images", images), history]
