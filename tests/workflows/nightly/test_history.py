"""Many nights through the real bookkeeping, with points made by hand in place of a run."""

import json
import sys
from dataclasses import replace
from types import SimpleNamespace
from xml.etree import ElementTree

import duckdb
import pandas as pd
import pytest

from cluster.errors import ClusterError
from pipeline.store.folder import ResultFolder
from workflows.nightly import night as night_module
from workflows.nightly.night import NightOptions, run_night
from workflows.nightly.record import Stamp
from workflows.nightly.salvage import Salvaged
from workflows.nightly.snapshot import FailureFacts, Snapshot, read_snapshot
from workflows.run.runner import RunOptions


@pytest.fixture
def nights(tmp_path, monkeypatch, study_with, snapshot):
    """nights(SNAPSHOT or SCALE or ERROR) is the next night. The runs are called n1, n2, ..."""
    folder, count = ResultFolder(tmp_path / "results"), iter(range(1, 100))
    outputs = folder.root / "reports" / "s" / "nightly"
    monkeypatch.setattr(night_module, "load_sources", lambda study: None)
    monkeypatch.setattr(night_module, "write_report", lambda results: None)

    def night(given=1.0, options=None, plots=False, **settings):
        number = next(count)

        def run(*arguments):
            if isinstance(given, BaseException):
                raise given
            return SimpleNamespace(run=SimpleNamespace(warnings=[], cautions=[]))

        def take(results, started, *rest):
            made = given if isinstance(given, Snapshot) else snapshot(given)
            versions = dict.fromkeys(made.facts.labels, f"v{number}")
            stamp = Stamp(run_id=f"n{number}", time=started, commit=f"commit{number}", codec_versions=versions)
            return replace(made, facts=made.facts.model_copy(update={"stamp": stamp}))

        with monkeypatch.context() as patch:
            patch.setattr(night_module, "run_locked", run)
            patch.setattr(night_module, "take_snapshot", take)
            if not plots:
                patch.setattr("workflows.nightly.outputs.sections.trend_plots", lambda *arguments: [])
            study = study_with(**settings)
            status = run_night(
                Salvaged(study.name, study.nightly),
                lambda: study,
                tmp_path / "s.toml",
                folder,
                RunOptions(),
                options or NightOptions(),
            )
        return SimpleNamespace(status=status, **json.loads((outputs / "nightly.json").read_text()))

    night.outputs, night.root, night.baseline = outputs, folder.root, folder.path("baselines", "s")
    night.kept = lambda: sorted(set(pd.read_parquet(folder.root / "nightly")["run_id"]))
    return night


ACCEPT = NightOptions(accept=True)


def test_drift_adds_up_until_it_is_accepted(nights):
    first = nights()
    assert (first.status, first.verdict) == (0, "accepted") and "first run is now the baseline" in first.summary
    assert [nights(1.002**step).status for step in (1, 2, 3)] == [0, 0, 1]
    later = nights(1.002**4, plots=True)
    assert (later.first_bad["commit"], later.first_bad["codec_versions"]) == ("commit4", {"mine": "v4"})
    assert later.streaks["mine"]["last_good"]["run_id"] == "n3"
    page = (nights.outputs / "index.html").read_text()
    assert "commit commit4; codec version v4" in page and "data:image/svg" in page

    accepted = nights(1.002**4, ACCEPT)
    assert (accepted.status, accepted.verdict, accepted.first_bad) == (0, "accepted", None)
    assert ElementTree.parse(nights.outputs / "junit.xml").find(".//failure") is None
    after = nights(1.002**4)
    assert (after.status, after.baseline["run_id"], after.curves[0]["mean_bd_rate_percent"]) == (0, "n6", 0)

    means = duckdb.execute(
        "SELECT avg(bd_rate_percent) FROM read_parquet(?) GROUP BY time ORDER BY time", [f"{nights.root}/nightly/*"]
    )
    assert [mean for (mean,) in means.fetchall()] == pytest.approx(
        [None, 0.2, 0.4004, 0.6012, 0.8024, 0.8024, 0], abs=1e-4
    )


def test_retention_keeps_every_baseline_and_the_first_bad_run(nights):
    for scale, options in [(1, None), (1, None), (1, ACCEPT), (1, None), (1, None), (1.1, None), (1.1, None)]:
        nights(scale, options, keep_nights=1)
    assert nights(ClusterError("no workers came"), keep_nights=1).status == 3
    last = nights(1.1, keep_nights=1)
    assert last.first_bad["run_id"] == "n6"
    assert nights.kept() == ["n1", "n3", "n5", "n6", "n9"]
    points = sorted((nights.root / "nightly_points").iterdir())
    assert [read_snapshot(path).facts.stamp.run_id for path in points] == nights.kept()
    assert nights(1, keep_nights=1).first_bad is None
    assert nights.kept() == ["n1", "n10", "n3"]


def test_the_first_bad_run_is_that_of_the_label_that_is_bad_now(nights, snapshot):
    def both(mine, other):
        made = snapshot(mine, labels=("mine", "other"))
        made.points.loc[made.points["label"] == "other", "bpp"] *= other
        return made

    firsts = [nights(both(*scales)).first_bad for scales in [(1, 1), (1.1, 1), (1.1, 1.1), (1, 1.1)]]
    assert [first and first["run_id"] for first in firsts] == [None, "n2", "n2", "n3"]


def test_an_incomplete_night_becomes_a_baseline_only_on_request(nights, snapshot):
    failure = FailureFacts(split="train", image="b", label="mine", variant="", parameters="quality=5", cause="crashed")
    failed = snapshot(failures=[failure])
    for options in (None, ACCEPT):
        refused = nights(failed, options)
        assert refused.status == 3 and "not made the baseline" in refused.summary and not nights.baseline.exists()
    assert nights(failed, NightOptions(accept=True, allow_failures=True)).verdict == "accepted"
    assert nights(failed).verdict == "pass"


def test_a_damaged_or_lost_baseline_is_not_replaced(nights):
    nights()
    nights.baseline.write_bytes(damaged := nights.baseline.read_bytes()[:-20])
    assert [nights(1, options).status for options in (None, ACCEPT)] == [3, 3]
    assert nights.baseline.read_bytes() == damaged
    nights.baseline.unlink()
    assert nights().status == 3 and not nights.baseline.exists()
    assert nights(1, ACCEPT).status == 0


def test_a_named_baseline_is_made_only_by_accept_and_stands_alone(nights, tmp_path, snapshot):
    assert nights(baseline="kept/b.parquet").status == 3
    assert nights(1, ACCEPT, baseline="kept/b.parquet").status == 0
    nights.root.rename(tmp_path / "gone")
    assert nights(1.02, NightOptions(baseline=tmp_path / "kept" / "b.parquet")).status == 1
    assert [path.name for path in (tmp_path / "kept").iterdir()] == ["b.parquet"]


def test_a_damaged_night_is_set_aside(nights, capsys):
    nights(), nights()
    max((nights.root / "nightly").iterdir()).write_bytes(b"PAR1")
    assert nights().status == 0 and nights.kept() == ["n1", "n3"]
    assert "was damaged" in capsys.readouterr().err


@pytest.mark.parametrize("error", [ClusterError("no workers came"), ZeroDivisionError("a fault"), SystemExit(143)])
def test_a_night_that_cannot_run_replaces_the_pass_and_raises_the_alarm(nights, tmp_path, error):
    nights(), nights()
    if isinstance(error, SystemExit):
        with pytest.raises(SystemExit):
            nights(error, on_failure=["touch", "{verdict}"])
    else:
        assert nights(error, on_failure=["touch", "{verdict}"]).status == 3
    assert (tmp_path / "inconclusive").exists()
    assert ElementTree.parse(nights.outputs / "junit.xml").find("testsuite").get("errors") == "1"
    assert "could not tell" in (nights.outputs / "summary.md").read_text()
    assert pd.read_parquet(max((nights.root / "nightly").iterdir()))["verdict"].tolist() == ["inconclusive"]


@pytest.mark.parametrize("step", ["pipeline.store.folder.writer_lock", "workflows.nightly.night.write_verdict"])
def test_a_full_disk_leaves_no_old_pass_and_raises_the_alarm(nights, monkeypatch, tmp_path, step):
    nights(), nights()

    def full_disk(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(step, full_disk)
    with pytest.raises(FileNotFoundError, match=r"nightly\.json"):
        nights(on_failure=["touch", "{verdict}"])
    assert (tmp_path / "inconclusive").exists()


def test_names_stay_text_in_every_output(nights, snapshot, tmp_path):
    name = '<script>a|b</script> "$(touch x)" {json} ]]>\x01\n`é`'
    nights(snapshot(images=(name,)))
    echo = [sys.executable, "-c", "import sys; open('said', 'w').write(sys.argv[1])", '{"text": "{summary}"}']
    night = nights(snapshot(1.1, images=(name,)), on_failure=echo)
    assert night.findings[0]["images"] == [name]
    assert "<script>a|b</script>" in ElementTree.parse(nights.outputs / "junit.xml").find(".//failure").text
    for file in ("summary.md", "index.html"):
        assert "<script>a|b" not in (nights.outputs / file).read_text()
    assert (tmp_path / "said").read_text() == f'{{"text": "{night.summary}"}}' and not (tmp_path / "x").exists()


@pytest.mark.parametrize(
    ("command", "warning"),
    [(["sleep", "60"], "stopped after 0.2 s"), (["./absent"], "did not start"), (["false"], "status 1")],
)
def test_a_bad_alarm_changes_no_verdict(nights, capsys, command, warning):
    nights()
    assert nights(1.1, on_failure=command, on_failure_timeout_seconds=0.2).status == 1
    assert warning in capsys.readouterr().err
