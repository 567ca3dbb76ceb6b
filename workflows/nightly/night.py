"""A night from start to end. However it ends, nobody is left reading the night before."""

import os
import secrets
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from cluster.errors import ClusterError, SiteError
from metrics.core.errors import InputError, suggestion
from pipeline.store.errors import FolderBusyError, StorageError
from pipeline.store.folder import ResultFolder
from pipeline.study.model import Study
from pipeline.study.sources import load_sources
from pipeline.study.thresholds import NightlySettings
from pipeline.tables.provenance import git_commit, storable
from pipeline.tables.results import Results
from workflows.nightly.building import BuildError, chosen_path, run_step
from workflows.nightly.history import NIGHT_POINTS, NIGHTS, continued, night_path, read_nights, trend_of, write_night
from workflows.nightly.outputs.alarm import raise_alarm
from workflows.nightly.outputs.files import markdown, output_paths, print_night, summary_of, write_page, write_verdict
from workflows.nightly.record import BAD, Finding, Night
from workflows.nightly.retention import log_folder, prune
from workflows.nightly.salvage import Salvaged, salvage
from workflows.nightly.snapshot import (
    NewerFormatError,
    Snapshot,
    UnreadableError,
    read_snapshot,
    snapshot_bytes,
    take_snapshot,
    write_baseline,
)
from workflows.nightly.verdict.judgement import Judgement, judge, objections
from workflows.render.console import BAD_INPUT, REGRESSION, UNFINISHED, fail, warn
from workflows.report.build import write_report
from workflows.run.runner import RunOptions, run_locked

_STATUS = {"pass": 0, "accepted": 0, "regression": REGRESSION, "inconclusive": UNFINISHED}
_FORESEEN = (InputError, SiteError, ClusterError, StorageError, OSError)


@dataclass(frozen=True)
class NightOptions:
    accept: bool = False
    allow_failures: bool = False
    baseline: Path | None = None
    codec_checkout: Path | None = None
    """These two stand in for the study's keys."""


def _could_not_tell(kind: str, message: str) -> Judgement:
    return Judgement([Finding(level="inconclusive", kind=kind, message=storable(message))])


def _cause(error: Exception) -> str:
    if isinstance(error, _FORESEEN):
        return str(error)
    traceback.print_exception(error)
    return f"a fault in evalpipe or a plugin: {error!r}"


@contextmanager
def _inessential(what: str) -> Iterator[None]:
    """Python would end with status 1, which here means a regression."""
    try:
        yield
    except Exception as error:
        warn(f"{what} failed: {_cause(error)}")


class _BadStudyError(InputError):
    pass


class _Night:
    """One night of one study, in a folder that the caller holds."""

    def __init__(
        self, folder: ResultFolder, name: str, study_file: Path, settings: NightlySettings, options: NightOptions
    ) -> None:
        self._folder, self._settings, self._options = folder, settings, options
        self._study_folder = study_file.absolute().parent
        self._nights = read_nights(folder, warn)
        self._earlier = [night for night in self._nights if night.study == name]
        self._named_baseline = chosen_path(options.baseline, settings.baseline, self._study_folder)
        self._baseline_path = self._named_baseline or folder.path("baselines", name)
        self._checkout = checkout = chosen_path(options.codec_checkout, settings.codec_checkout, self._study_folder)
        started = datetime.now(UTC)
        self._night = Night(
            study=name,
            study_file=_identity(study_file),
            run_id=f"{started:%Y%m%dT%H%M%S}Z-{secrets.token_hex(3)}",
            time=started,
            commit=git_commit(self._study_folder),
            codec_commit=git_commit(checkout) if checkout else None,
            summary="",
        )
        if checkout and not self._night.codec_commit:
            warn(f"{checkout} is no git checkout, so the codec's commit is not recorded.")
        self._results: Results | None = None

    def build(self) -> None:
        log = log_folder(self._folder, self._night.study) / f"build-{self._night.run_id}.log"
        try:
            run_step("update", self._settings, self._checkout or self._study_folder, log)
        finally:
            self._night.commit = git_commit(self._study_folder)
            self._night.codec_commit = git_commit(self._checkout) if self._checkout else None
        run_step("build", self._settings, self._checkout or self._study_folder, log)

    def _unmoved(self) -> list[Finding]:
        """For a commit that changed no codec's version, against the latest night of another commit."""
        night = self._night
        known = [*filter(None, [night.baseline]), *(one for one in self._earlier if one.codec_versions)]
        other = next((one for one in reversed(known) if one.codec_commit != night.codec_commit), None)
        if not (other and other.codec_commit and night.codec_commit and other.codec_versions == night.codec_versions):
            return []
        moved = (
            f"the checkout has moved from {other.codec_commit[:12]} to {night.codec_commit[:12]}, and no "
            "codec's version has"
        )
        if self._settings.build:
            message = f"{moved}. If these commits touch the codec, check that the study runs what the build makes."
            return [Finding(level="note", kind="same_version", message=message)]
        message = f"{moved}: this may be an old build. Give [nightly] a build command."
        return [Finding(level="note", kind="unbuilt", message=message)]

    def _baseline(self) -> Snapshot | None:
        """None where there is none, and tonight may become the first."""
        path = self._baseline_path
        if os.path.lexists(path):
            try:
                return read_snapshot(path)
            except UnreadableError as error:
                newer = isinstance(error, NewerFormatError)
                way_out = "Upgrade evalpipe." if newer else "Restore it, or delete it and run with --accept."
                raise InputError(f"the baseline {path} cannot be used: {error}. {way_out}") from None
        # A baseline that was lost, or never committed, must not let every night pass as the first.
        expected = self._named_baseline or any(night.baseline or night.verdict == "accepted" for night in self._earlier)
        if expected and not self._options.accept:
            raise InputError(f"there is no baseline {path}. Put it there, or make one with --accept.")
        return None

    def measure(self, study: Study, run_options: RunOptions) -> Judgement:
        baseline = self._baseline()
        self._night.baseline = baseline.facts.stamp if baseline else None
        self._results = results = run_locked(load_sources(study), self._folder, run_options)
        tonight = take_snapshot(results, self._night.time, self._night.codec_commit, run_options.search)
        self._night = self._night.model_copy(update=dict(tonight.facts.stamp))
        content = snapshot_bytes(tonight)
        with self._folder.replacing(night_path(self._folder, NIGHT_POINTS, self._night)) as file:
            file.write(content)

        judgement = judge(baseline, tonight, study) if baseline else Judgement([])
        judgement.findings.extend(self._unmoved())
        judgement.findings.extend(
            Finding(level="note", kind="warning", message=storable(text))
            for text in [*results.run.warnings, *results.run.cautions]
        )
        if baseline is None or self._options.accept:
            if unfit := objections(tonight, study, self._options.allow_failures):
                way_out = " If the failures are expected, add --accept --allow-failures." * bool(tonight.facts.failures)
                refusal = _could_not_tell(
                    "not_accepted", f"this night is incomplete, and was not made the baseline.{way_out}"
                )
                others = [finding for finding in judgement.findings if finding not in unfit]
                return replace(judgement, findings=[*refusal.findings, *unfit, *others])
            write_baseline(self._baseline_path, content)
            self._night.verdict = "accepted"
        return judgement

    def record(self, judgement: Judgement) -> Night:
        verdict = "accepted" if self._night.verdict == "accepted" else judgement.verdict
        night = self._night.model_copy(update={"verdict": verdict, "trend": trend_of(judgement)})
        night.summary = summary_of(night, judgement)
        night = continued(night, judgement, self._earlier[-1] if self._earlier else None)
        write_verdict(self._folder, night, judgement, self._settings, self._baseline_path)
        write_night(self._folder, night, judgement.comparisons)
        return night

    def begin(self) -> None:
        """What stands if this process is killed, when no handler runs."""
        judgement = _could_not_tell("unfinished", "the night has not finished: it is still running, or was killed.")
        write_page(self._folder, [self.record(judgement)], judgement, self._settings)

    def end(self, judgement: Judgement, *, alarm: bool = True) -> int:
        try:
            night = self.record(judgement)
        except Exception as error:
            return self.end_unrecorded(error)
        with _inessential("drawing the page"):
            write_page(self._folder, [*self._earlier, night], judgement, self._settings)
        if alarm and night.verdict in BAD:
            self._alarm(night, judgement)
        if self._results:
            with _inessential("writing the study's report"):
                write_report(self._results)
        with _inessential("removing old nights"):
            prune(self._folder, [*self._nights, night], night.study, self._settings.keep_nights)
        print_night(night, judgement, self._baseline_path, output_paths(self._folder, night.study)["html"])
        return _STATUS[night.verdict]

    def end_unrecorded(self, error: Exception) -> int:
        """A full disk needs the alarm more than most, and an old verdict can still be removed from it."""
        judgement = _could_not_tell("not_recorded", f"the night could not be recorded: {_cause(error)}")
        night = self._night.model_copy(update={"verdict": "inconclusive"})
        night.summary = summary_of(night, judgement)
        for path in output_paths(self._folder, night.study).values():
            with suppress(OSError):
                path.unlink()
        self._alarm(night, judgement)
        return fail(judgement.findings[0].message, UNFINISHED)

    def _alarm(self, night: Night, judgement: Judgement) -> None:
        values = {"study": night.study, "verdict": night.verdict, "summary": night.summary}
        values |= {kind: str(path) for kind, path in output_paths(self._folder, night.study).items()}
        raise_alarm(self._settings, self._study_folder, values, markdown(night, judgement, self._settings))

    def run(self, work: Callable[[], Judgement]) -> int:
        try:
            self.begin()
            judgement = work()
        except Exception as error:
            status = self.end(
                _could_not_tell("build_failed" if isinstance(error, BuildError) else "not_run", _cause(error))
            )
            return BAD_INPUT if isinstance(error, SiteError | _BadStudyError) else status
        except (KeyboardInterrupt, SystemExit) as stop:
            # Whoever pressed Ctrl-C knows. Nobody sees a job reach its time limit.
            self.end(
                _could_not_tell("stopped", "the night was stopped by a signal."), alarm=isinstance(stop, SystemExit)
            )
            raise
        return self.end(judgement)


def _identity(study_file: Path) -> str:
    return str(storable(str(study_file.resolve())))


def check_study(study: Study) -> None:
    """The mistakes that only a nightly minds."""
    names = [label.name for label in study.labels]
    for label in study.nightly.timed_labels or ():
        if label not in names:
            raise InputError(f"nightly.timed_labels: the study has no label {label!r}. {suggestion(label, names)}")
    if not study.images:
        load_sources(study)


def run_night(
    declared: Salvaged,
    load: Callable[[], Study],
    study_file: Path,
    folder: ResultFolder,
    run: RunOptions,
    options: NightOptions,
) -> int:
    """Build, measure, judge and record. Gives the exit status. The study is loaded only once its codec is built."""

    def work() -> Judgement:
        night.build()
        try:
            study = load()
        except InputError as error:
            raise (error if salvage(study_file).name else _BadStudyError(error)) from None
        return night.measure(study, replace(run, recompute=True))

    with ExitStack() as stack:
        try:
            stack.enter_context(folder.writing())
        except (InputError, StorageError) as error:
            # A folder that has had no night is more likely a wrong --results than a full disk.
            if isinstance(error, FolderBusyError) or not folder.files(NIGHTS):
                raise
            return _Night(folder, str(declared.name), study_file, declared.settings, options).end_unrecorded(error)
        night = _Night(folder, str(declared.name), study_file, declared.settings, options)
        return night.run(work)


def record_unloadable(study_file: Path, error: Exception, folder: ResultFolder, options: NightOptions) -> int:
    """A night whose study does not load. Raises `error` again for a bad file that has had no night here."""
    salvaged = salvage(study_file)
    if salvaged.name is None and not folder.files(NIGHTS):
        raise error
    with folder.writing():
        names = [night.study for night in read_nights(folder, warn) if night.study_file == _identity(study_file)]
        name = salvaged.name or (names[-1] if names else None)
        if name is None:
            raise error
        status = _Night(folder, name, study_file, salvaged.settings, options).end(
            _could_not_tell("not_run", str(error))
        )
    if salvaged.name is None:
        raise error
    return status
