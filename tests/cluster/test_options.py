import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer

import cluster
from cluster.errors import SiteError
from cluster.site import Site, mebibytes, seconds
from cluster.spec import ClusterSpec
from workflows.commands.options.cluster import with_cluster_options


@pytest.fixture
def parse(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    app, specs = typer.Typer(), []

    @app.command()
    @with_cluster_options
    def command(study: str = "demo", *, cluster: ClusterSpec):
        specs.append(cluster)

    def parse(*arguments):
        app([str(argument) for argument in arguments], standalone_mode=False)
        return specs.pop()

    parse.flags = {option.name for option in typer.main.get_command(app).params}
    return parse


@pytest.mark.parametrize(
    ("text", "value"),
    [("30", 1800), ("30:15", 1815), ("1:02:03", 3723), ("1-2", 93600), ("1-2:03", 93780), ("1-2:03:04", 93784)],
)
def test_durations_mean_what_they_do_to_sbatch(text, value):
    assert seconds(text) == value


def test_memory_units_are_binary():
    assert [mebibytes(size) for size in ("4G", "4GB", "4 GiB", "500m", "1T")] == [4096, 4096, 4096, 500, 1 << 20]


def test_no_options_mean_a_local_cluster(parse):
    assert parse() == ClusterSpec()


def test_every_site_key_has_a_flag(parse):
    assert set(Site.model_fields) <= parse.flags


def test_flags_override_the_users_own_file(parse, tmp_path):
    (tmp_path / "evalpipe").mkdir()
    (tmp_path / "evalpipe/site.toml").write_text('partition = "a"\ncores = 8\nwalltime = 01:30:00\nprologue = ["x"]')
    spec = parse("--cluster", "slurm", "--partition", "b", "--directive=--exclusive", "--directive", "#SBATCH -C avx2")
    assert spec.site == Site(
        partition="b", cores=8, walltime="01:30:00", prologue=["x"], directives=["--exclusive", "-C avx2"]
    )


def test_slurm_flags_without_slurm_are_not_ignored_in_silence(parse, capsys):
    parse("--partition", "gpu")
    assert "without --cluster slurm" in capsys.readouterr().err


def test_all_the_faults_of_a_file_show_with_its_name(parse, tmp_path):
    (tmp_path / "site.toml").write_text('partiton = "a"\nmemory = 4000')
    with pytest.raises(SiteError, match=r"(?s)site\.toml.*not an amount of memory.*Did you mean 'partition'"):
        parse("--site", tmp_path / "site.toml", "--memory", "4G")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--cluster", "slrum"], "no cluster 'slrum'"),
        (["--cluster", "inproc://a:1"], "no cluster"),
        (["--workers", "0"], "from 1 to"),
        (["--cores", "0"], "cores"),
        (["--walltime", "soon"], "not a duration"),
        (["--walltime", "0"], "longer than zero"),
        (["--partition", "a b"], "not a name"),
        (["--prologue", "a\nb"], "line break"),
        (["--scratch", "a\rb"], "line break"),
        (["--directive", "--comment=a\nrm x"], "line break"),
        (["--directive", "--comment='a"], "unclosed quote"),
        (["--directive", "exclusive"], "not an sbatch option"),
        (["--directive", "--exclusive -Jmine"], "--job-name cannot be changed"),
        (["--stall-timeout", "600"], "600 needs a unit"),
        (["--directive", "-t 5"], "set walltime"),
        (["--tls-cert", "a.pem"], "go with --cluster tls"),
        (["--cluster", "tls://127.0.0.1:1", "--tls-cert", "a.pem"], "give both"),
        (["--cluster", "tls://127.0.0.1:1", "--tls-cert", "a.pem", "--tls-ca-file", "a.pem"], "no such TLS file"),
    ],
)
def test_bad_options_are_refused(parse, arguments, message):
    with pytest.raises(SiteError, match=message):
        parse(*arguments)


@pytest.mark.parametrize("example", ["site-cpu.toml", "site-gpu.toml"])
def test_the_examples_are_valid_with_or_without_their_commented_keys(example):
    text = (Path(cluster.__file__).with_name("slurm") / example).read_text()
    plain, full = (Site(**tomllib.loads(form)) for form in (text, re.sub(r"(?m)^# (\w+ = )", r"\1", text)))
    assert plain.model_fields_set < full.model_fields_set


def test_the_options_import_nothing_slow():
    code = "import sys, workflows.commands.options.cluster; print({'pydantic', 'dask', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
