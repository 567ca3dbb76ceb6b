import subprocess
import sys
from importlib import import_module

import pytest
from typer.main import get_command

from workflows.cli import COMMANDS, build_app


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_explained(name):
    command = get_command(build_app()).commands[name]
    assert command.help
    assert [parameter.name for parameter in command.params if not parameter.help] == []


def test_help_imports_nothing_slow():
    script = "import sys; from workflows.cli import main; main(['run', '--help']); print(*sys.modules, file=sys.stderr)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "--cluster" in done.stdout
    assert not {"numpy", "numba", "pandas", "distributed", "matplotlib"} & set(done.stderr.split())


API = {
    "cluster": "ClusterError ClusterSpec Site SiteError",
    "codec": "Codec CodecError Parameters get_codec",
    "metrics": "InputError Masking Metric Picture SaliencyError UndefinedMetricError compare_curves get_metric",
    "pipeline": "Results StorageError load_study read_image write_image",
    "workflows": "RunOptions query run_study write_report",
}


@pytest.mark.parametrize("package", API)
def test_the_names_that_we_support_are_all_there(package):
    module = import_module(package)
    assert set(module.__all__) >= set(API[package].split())
    assert all(callable(getattr(module, name)) for name in module.__all__)
