"""A codec in a git checkout, which the night builds and `bisect` searches."""

import json
import shlex
import signal
import subprocess
import sys
import time

import pytest

from evalpipe import InputError, query

pytestmark = pytest.mark.usefixtures("undrawn")
BUILD = "test ! -e broken || { echo 'rdo.c:7: error'; exit 2; }; cp encode.in ../encode; test ! -e slow || sleep 60"


@pytest.fixture
def team(make_team, tmp_path, monkeypatch):
    team = make_team(tmp_path / "team")
    monkeypatch.chdir(team.folder)
    (source := team.folder / "src").mkdir()
    (team.folder / "encode").rename(source / "encode.in")
    team.git = lambda *words: subprocess.check_output(
        ["git", "-c", "user.name=a", "-c", "user.email=a@b", *words], cwd=source, text=True
    ).strip()

    def commit(change):
        subprocess.run(change, shell=True, cwd=source, check=True)
        team.git("add", "--all")
        team.git("commit", "--allow-empty", "-qm", change)
        return team.git("rev-parse", "HEAD")

    team.git("init", "-qb", "trunk")
    team.commit, team.first = commit, commit("true")
    team.worsen = lambda: commit("""echo '[ "$4" != 97 ] || head -c 300 /dev/zero >>"$3"' >>encode.in""")
    team.study.write_text(f'{team.study.read_text()}codec_checkout = "src"\nbuild = ["sh", "-c", "{BUILD}"]\n')
    return team


def test_a_night_updates_builds_and_does_not_pass_on_an_old_binary(team, evalpipe, inline):
    assert evalpipe("nightly", *team.options).status == 0
    team.commit("echo words >README")
    assert "no codec's version has" in evalpipe("nightly", *team.options).out
    broken = team.commit("touch broken")
    team.git("checkout", "-q", "HEAD~")
    team.study.write_text(team.study.read_text() + 'update = ["git", "checkout", "-q", "trunk"]\n')
    assert evalpipe("nightly", *team.options).status == evalpipe("verdict").status == 3
    assert (team.night()["findings"][0]["kind"], team.night()["codec_commit"]) == ("build_failed", broken)
    assert "rdo.c:7" in (team.folder / "alarm.md").read_text()
    assert any("rdo.c:7: error\n" in log.read_text() for log in team.results.glob("logs/nightly-team/build-*.log"))

    team.commit("rm broken")
    bad = team.worsen()
    assert "evalpipe bisect --good" in evalpipe("nightly", *team.options).out
    assert evalpipe("verdict").status == 1
    by_commit = query("compare-nights", team.results, {"before": team.first[:7], "after": bad[:7]})
    assert by_commit["worst_bd_rate_percent"].item() > 3
    today = team.night()["time"][:10]
    assert query("compare-nights", team.results, {"before": today})["bd_rate_percent"].item() == 0
    for wrong in ({"before": "1999-01-01"}, {"after": "zzzzzzz"}, {"metric": "ssim"}, {"study": "other"}):
        with pytest.raises(InputError, match=next(iter(wrong.values()))):
            query("compare-nights", team.results, wrong)


def test_a_commit_that_was_never_built_is_not_called_good(team, evalpipe, inline):
    team.study.write_text(team.study.read_text().partition("build =")[0])
    build = lambda: subprocess.run(BUILD, shell=True, cwd="src", check=True)  # noqa: E731
    build()
    evalpipe("nightly", *team.options)
    bad = team.worsen()
    for _ in range(2):
        evalpipe("nightly", *team.options)
        assert "this may be an old build" in team.night()["summary"]
    build()
    evalpipe("nightly", *team.options)
    streak = team.night()["streaks"]["mine"]
    assert (streak["last_good"]["codec_commit"], streak["first_regression"]["codec_commit"]) == (team.first, bad)


def test_bisect_skips_what_does_not_build_and_leaves_all_as_it_was(team, evalpipe):
    for change in ("touch broken", "touch a", "touch c", "touch d", "rm broken"):
        team.commit(change)
    culprit, last = team.worsen(), team.commit("touch b")
    done = evalpipe("bisect", *team.options, "--good", team.first, "--bad", "trunk")
    assert (done.status, culprit in done.out) == (0, True), done.err
    assert "skipped; the build failed" in done.err and "on odd <&> one" in done.err
    assert (team.git("branch", "--show-current"), team.git("status", "--porcelain")) == ("trunk", "")
    assert (team.folder / "encode").read_text() == (team.folder / "src/encode.in").read_text()
    assert not list(team.results.rglob("*.parquet")) and not (team.folder / "alarm").exists()

    assert "ancestor" in evalpipe("bisect", *team.options, "--good", last, "--bad", team.first).err
    assert "no commit 'nope'" in evalpipe("bisect", *team.options, "--good", "nope", "--bad", last).err
    (team.folder / "src/a").write_text("unsaved")
    done = evalpipe("bisect", *team.options, "--good", team.first, "--bad", last)
    assert (done.status, "uncommitted" in done.err, (team.folder / "src/a").read_text()) == (2, True, "unsaved")


def test_ctrl_c_puts_the_checkout_back(team):
    slow, last = team.commit("touch slow"), team.commit("rm slow")
    command = ["env", "--default-signal=INT", sys.executable, "-m", "evalpipe", "bisect", *team.options]
    with subprocess.Popen([*command, "--good", slow, "--bad", last], stderr=subprocess.DEVNULL) as search:
        while not (team.folder / "src/slow").exists():
            assert search.poll() is None
            time.sleep(0.05)
        search.send_signal(signal.SIGINT)
    assert (search.returncode, team.git("branch", "--show-current")) == (130, "trunk")


def test_a_night_that_never_starts_leaves_no_pass(team, evalpipe, inline, monkeypatch):
    evalpipe("nightly", *team.options)
    assert evalpipe("verdict").status == 0
    old = evalpipe("verdict", "--max-age", "0.001s")
    assert (old.status, "hours ago" in old.out) == (3, True)
    monkeypatch.setattr(sys, "executable", "/gone/python")
    line = evalpipe("schedule", "study.toml", "--with", "cron").out
    assert subprocess.run(shlex.split(line)[5:], cwd="/").returncode == evalpipe("verdict").status == 3
    assert json.loads((team.outputs / "nightly.json").read_text())["time"][:2] == "20"
    assert (team.folder / "alarm").read_text().split()[0] == "inconclusive"
    assert [path.name for path in team.outputs.iterdir()] == ["nightly.json"]
