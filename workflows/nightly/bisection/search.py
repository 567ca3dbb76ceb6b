"""The search itself. Each commit is held to the good one by the nightly's own judgement."""

import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from cluster.core.signals import sure_cleanup
from metrics.core.errors import InputError
from pipeline.store.folder import ResultFolder
from pipeline.store.schema import TRAIN
from pipeline.study.model import ReportSettings, Study, TuningSettings
from pipeline.text.phrases import counted
from workflows.nightly.bisection.checkout import Checkout
from workflows.nightly.bisection.trial import measure
from workflows.nightly.building import BuildError, chosen_path, run_step
from workflows.nightly.outputs.files import output_paths
from workflows.nightly.record import BAD
from workflows.nightly.retention import log_folder
from workflows.nightly.salvage import Salvaged, to_be_built
from workflows.nightly.snapshot import Snapshot
from workflows.nightly.verdict.judgement import Judgement, judge
from workflows.render.console import UNFINISHED, note, printable, warn
from workflows.run.runner import RunOptions

_LABELS, _IMAGES = 2, 3

Focus = tuple[list[str], list[str]]
"""Labels and images. None of either stands for all."""


def _focus(comparisons: list[dict[str, Any]], regressed: set[str | None]) -> Focus:
    rows = [row for row in comparisons if row["split"] == TRAIN and row["label"] in regressed]
    rows.sort(key=lambda row: (row["status"] != "regression", -(row["bd_rate_percent"] or 0)))
    labels = list(dict.fromkeys(row["label"] for row in rows))[:_LABELS]
    return labels, list(dict.fromkeys(row["image"] for row in rows if row["label"] in labels))[:_IMAGES]


def _focus_of(judgement: Judgement) -> Focus:
    assert judgement.comparisons is not None
    rows = judgement.comparisons.fillna({"bd_rate_percent": 0}).to_dict("records")
    return _focus(rows, {one.label for one in judgement.findings if one.level == "regression"})


def _last_nights_focus(folder: ResultFolder, study: Study) -> list[Focus]:
    with suppress(OSError, ValueError, KeyError):
        night = json.loads(output_paths(folder, study.name)["json"].read_bytes())
        regressed = {one["label"] for one in night["findings"] if one["level"] == "regression"}
        found = _focus(night["comparisons"], regressed & {label.name for label in study.labels})
        return [found] if found[0] else []
    return []


def _narrowed(study: Study, names: list[str]) -> Study:
    plain: dict[str, Any] = {"report": ReportSettings(crops=0)}
    if labels := [label for label in study.labels if label.name in names]:
        plain |= {"labels": labels, "anchor": labels[0].name, "tuning": TuningSettings(), "test_images": []}
    return study.model_copy(update=plain)


def _part(snapshot: Snapshot, focus: Focus) -> Snapshot:
    (labels, images), points, facts = focus, snapshot.points, snapshot.facts
    if not labels:
        return snapshot
    kept = {
        "images": [one for one in facts.images if one.split == TRAIN and one.name in images],
        "labels": {name: facts.labels[name] for name in labels},
        "failures": [one for one in facts.failures if one.label in labels and one.image in images],
    }
    rows = (points["split"] == TRAIN) & points["label"].isin(labels) & points["image"].isin(images)
    return Snapshot(facts.model_copy(update=kept), points[rows])


def _gist(judgement: Judgement) -> str:
    return next((str(one) for one in judgement.findings if one.level in BAD), "within the limits")


class _Bisection:
    def __init__(self, checkout: Checkout, declared: Salvaged, folder: ResultFolder, options: RunOptions) -> None:
        self._checkout, self._settings, self._folder, self._options = checkout, declared.settings, folder, options
        self._logs, self._has_moved = log_folder(folder, str(declared.name)), False
        self._logs.mkdir(parents=True, exist_ok=True)

    def build(self, name: str) -> Path:
        log, checkout = self._logs / f"bisect-{name[:12]}.log", self._checkout
        try:
            run_step("build", self._settings, checkout.folder, log)
        finally:
            if checkout.changes():  # The build's own, as there were none before it.
                (self._logs / f"bisect-{name[:12]}.patch").write_text(checkout.git("diff", "HEAD") + "\n")
                checkout.git("reset", "--quiet", "--hard")
        return log

    def _measure(self, commit: str, study: Study, focus: Focus) -> Snapshot:
        if self._checkout.changes():
            raise InputError(f"{self._checkout.folder} was edited meanwhile.")
        self._has_moved = True
        self._checkout.switch(commit)
        return measure(_narrowed(study, focus[0]), focus[1], self._options, self._folder.root, self.build(commit))

    def restore(self) -> None:
        if self._has_moved:
            self._checkout.switch(self._checkout.start)

    def rebuild(self) -> None:
        """Or the user's next run would measure some other commit."""
        if self._has_moved and self._settings.build:
            note(f"Back on {self._checkout.start}; building it again. If you stop this, build it before you use it.")
            try:
                self.build("start")
            except BuildError as error:
                warn(f"what is built may be of another commit, since {error}")

    def _ends(self, study: Study, good: str, bad: str) -> tuple[Snapshot, Focus]:
        for focus in [*_last_nights_focus(self._folder, study), ([], [])]:
            snapshots = []
            for flag, commit in (("--good", good), ("--bad", bad)):
                note(f"Measuring {self._checkout.title(commit)}")
                try:
                    snapshots.append(self._measure(commit, study, focus))
                except InputError as error:
                    raise InputError(f"{flag} {commit[:12]} cannot be measured: {error}") from None
            judgement = judge(snapshots[0], snapshots[1], _narrowed(study, focus[0]))
            if judgement.verdict == "regression":
                narrow = _focus_of(judgement)
                shows = (
                    judge(_part(snapshots[0], narrow), _part(snapshots[1], narrow), _narrowed(study, narrow[0])).verdict
                    == "regression"
                )
                focus = narrow if shows and narrow[0] else focus
                return _part(snapshots[0], focus), focus
        raise InputError(f"--bad shows no regression against --good: {_gist(judgement)}")

    def search(self, study: Study, good: str, bad: str) -> int:
        checkout, goods, skipped = self._checkout, [good], set[str]()
        reference, focus = self._ends(study, good, bad)
        if focus[0]:
            note(f"It shows best in {', '.join(focus[0])}, on {', '.join(focus[1])}.")
        while untried := [one for one in checkout.suspects(bad, goods) if one != bad and one not in skipped]:
            commit = untried[0]
            try:
                judgement = judge(reference, self._measure(commit, study, focus), _narrowed(study, focus[0]))
                verdict, gist = judgement.verdict, _gist(judgement)
            except InputError as error:
                verdict, gist = "inconclusive", str(error).partition(" ends:")[0]
            if verdict == "regression":
                bad = commit
            elif verdict == "pass":
                goods.append(commit)
            else:
                skipped.add(commit)
            note(
                f"{checkout.title(commit)}: "
                f"{'bad' if commit == bad else 'skipped' if commit in skipped else 'good'}; {gist}"
            )
        if len(left := checkout.suspects(bad, goods)) == 1:
            print(printable(f"The first bad commit is {checkout.git('log', '-1', '--format=%H %s', bad)}"))
            return 0
        head = f"Some could not be built or measured, so the first bad commit is one of {counted(len(left), 'commit')}:"
        print(printable("\n  ".join([head, *map(checkout.title, left)])))
        return UNFINISHED


def bisect(
    study_file: Path,
    load: Callable[[], Study],
    good: str,
    bad: str,
    checkout_option: Path | None,
    folder: ResultFolder,
    options: RunOptions,
) -> int:
    """Gives the exit status. The study stays as it is now, even if its file is in the checkout."""
    declared = to_be_built(study_file) or Salvaged(load().name, load().nightly)
    if not (path := chosen_path(checkout_option, declared.settings.codec_checkout, study_file.absolute().parent)):
        raise InputError(f"{study_file} names no checkout. Give [nightly] a codec_checkout, and a build command.")
    checkout = Checkout(path)
    good, bad = checkout.commit(good), checkout.commit(bad)
    if good == bad or checkout.git("merge-base", good, bad) != good:
        raise InputError("--good must be an ancestor of --bad. Are they the wrong way round?")
    if not declared.settings.build:
        warn("[nightly] has no build command, so each commit is measured as it is checked out.")
    # The folder's lock keeps a night from building in the checkout meanwhile.
    with folder.writing():
        bisection = _Bisection(checkout, declared, folder, options)
        try:
            with sure_cleanup() as stack:
                stack.callback(bisection.restore)
                try:
                    study = load()
                except InputError:  # Its program may not have been built yet.
                    bisection.build("start")
                    study = load()
                return bisection.search(study, good, bad)
        finally:
            bisection.rebuild()
