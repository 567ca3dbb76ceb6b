"""The checks of `evalpipe doctor`. Each tries the real thing, and says what to fix."""

import platform
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Literal, NamedTuple

from cluster.errors import ClusterError, SiteError
from cluster.spec import ClusterSpec
from metrics.core.errors import InputError
from workflows.commands.options.cluster import load_site

_REINSTALL = "Reinstall evalpipe into an environment of its own."
_LIBRARIES = ("numpy", "numba", "dask", "distributed", "dask-jobqueue", "pyarrow", "pandas", "duckdb", "imagecodecs")
_GPU_LIBRARIES = ("dask-cuda", "numba-cuda", "cupy-cuda12x", "cupy-cuda13x")
_LEAST_PSNR_DB = 25


class Finding(NamedTuple):
    """A note is about something optional; a problem stops ordinary runs, or those that the user has set up."""

    verdict: Literal["ok", "note", "problem"]
    subject: str
    text: str


def _installed(names: tuple[str, ...]) -> dict[str, str]:
    versions = {}
    for name in names:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return versions


def _listed(versions: dict[str, str]) -> str:
    return ", ".join(f"{name} {version}" for name, version in versions.items())


def _attempt(subject: str, trial: Callable[[], str], advice: str, *, optional: bool = False) -> Finding:
    try:
        return Finding("ok", subject, trial())
    except (InputError, SiteError, ClusterError) as error:
        text = str(error)
    except Exception as error:
        # A broken install can raise anything, and the other checks are still of use.
        text = f"{type(error).__name__}: {error}. {advice}"
    return Finding("note" if optional else "problem", subject, text)


def _versions() -> str:
    found = _installed(("evalpipe", *_LIBRARIES))
    if missing := [name for name in _LIBRARIES if name not in found]:
        raise InputError(f"not installed: {', '.join(missing)}. {_REINSTALL}")
    return f"Python {platform.python_version()}, {_listed(found)}"


def _kernel_cache() -> str:
    from metrics.core.compiling.jit import cache_folder

    if not (folder := cache_folder()):
        raise InputError(
            "there is no private, writable folder for it, so every process compiles anew. "
            "Set EVALPIPE_KERNEL_CACHE to a folder on a local disk that only you can write."
        )
    return str(folder)


def _round_trip(name: str) -> str:
    """A smooth picture through a codec at its best default quality."""
    import numpy as np

    from codec.registry import get_codec
    from metrics.core.picture import Picture
    from metrics.core.scorer import Scorer
    from metrics.registry import get_metric

    codec = get_codec(name)
    rates = [{key: value} for key, values in codec.default_rates.items() for value in (values[0], values[-1])]
    grid = [codec.check(rate) for rate in rates or [{"step": 2.0}]]
    rows, columns = np.indices((64, 64))
    scorer = Scorer(Picture(2 * rows + columns + rows * columns % 5, 255), [get_metric("psnr")])
    point = max((codec.measure(scorer, params, 0) for params in grid), key=lambda point: point.size_bytes)
    if not point.scores.lossless and point.scores.values["psnr"] < _LEAST_PSNR_DB:
        raise InputError(f"the decoded picture is wrong ({point.scores.values['psnr']:.1f} dB). {_REINSTALL}")
    return f"encodes and decodes ({codec.version(grid[0])})"


def _local_cluster() -> str:
    from cluster.local import usable_cores
    from cluster.session import open_session

    spec = ClusterSpec(workers=1)
    with tempfile.TemporaryDirectory() as folder, open_session(spec, folder=Path(folder), name="doctor") as session:
        (outcome,) = [outcome for batch in session.run(abs, [-1]) for outcome in batch]
    if outcome.error:
        raise ClusterError(f"a trial task failed: {outcome.error}")
    return f"a worker ran a task; runs here use {usable_cores()} core(s)"


def check_install() -> Iterator[Finding]:
    yield _attempt("versions", _versions, _REINSTALL)
    yield _attempt("kernel cache", _kernel_cache, _REINSTALL, optional=True)
    yield _attempt("local cluster", _local_cluster, _REINSTALL)


def check_codecs() -> Iterator[Finding]:
    """`ltw` also proves that kernels compile and run. The others depend on how their libraries were built."""
    try:
        from codec.registry import BUILT_IN
    except ImportError as error:
        yield Finding("problem", "codecs", f"{error}. {_REINSTALL}")
        return
    for name in BUILT_IN:
        # It has nothing to run until a study names a program, which each run then tries first.
        if name != "command":
            yield _attempt(f"codec {name}", partial(_round_trip, name), _REINSTALL, optional=name != "ltw")


def check_libvmaf() -> Iterator[Finding]:
    def version() -> str:
        from metrics.libvmaf.ffmpeg import find_ffmpeg

        return find_ffmpeg("vmaf").version

    yield _attempt("libvmaf", version, _REINSTALL, optional=True)


def _gpu_devices() -> str:
    if not shutil.which("nvidia-smi"):
        raise ClusterError("no NVIDIA driver here (nvidia-smi is not on the PATH), as is usual on a login node.")
    query = ["nvidia-smi", "--query-gpu=name,driver_version", "--format=csv,noheader"]
    done = subprocess.run(query, capture_output=True, text=True, timeout=60)
    if done.returncode:
        raise ClusterError(f"nvidia-smi failed: {(done.stdout + done.stderr).strip()}")
    return "; ".join(done.stdout.splitlines())


def check_gpu() -> Iterator[Finding]:
    found = _installed(_GPU_LIBRARIES)
    cupies = [name for name in found if name.startswith("cupy")]
    if len(cupies) > 1:
        yield Finding("problem", "GPU packages", f"{' and '.join(cupies)} clash. Uninstall both, then install one.")
    elif len(found) == len(_GPU_LIBRARIES) - 1:
        yield Finding("ok", "GPU packages", _listed(found))
    else:
        state = f"only {_listed(found)}" if found else "not installed"
        yield Finding("note", "GPU packages", f"{state}. For GPUs, install evalpipe with the extra cuda12 or cuda13.")
    driver = _attempt("GPU driver", _gpu_devices, "Check the driver.", optional=True)
    yield driver
    if driver.verdict == "ok" and len(cupies) == 1:
        from pipeline.work.backend import explain_backend

        yield _attempt("GPU self-check", partial(explain_backend, "cuda"), _REINSTALL)


def _slurm_trial(spec: ClusterSpec) -> str:
    from cluster.slurm.commands import PROGRAMS, call

    if missing := [program for program in PROGRAMS if not shutil.which(program)]:
        raise ClusterError(f"{', '.join(missing)}: not on the PATH. --cluster slurm works on a cluster's login node.")

    from cluster.local import require_dask_cuda
    from cluster.slurm.jobscript import job_shape, worker_job
    from cluster.slurm.pool import driver_hosts

    job = worker_job(spec, Path.cwd())
    job.try_out()
    job.check_walltime()
    if spec.site.gpus:
        require_dask_cuda()
    host = " and ".join(driver_hosts(spec.site))
    if host.startswith("127.") and set(call("sinfo", "--noheader", "--format=%n").split()) - {
        socket.gethostname().partition(".")[0]
    }:
        raise ClusterError(
            f"the driver would listen on {host}, which the nodes cannot reach. Check scheduler_interface."
        )
    jobs, workers = job_shape(spec)
    return f"sbatch would take the jobs ({jobs}, of {workers} worker(s) each). The driver listens on {host}."


def check_slurm(site_file: Path | None) -> Iterator[Finding]:
    """Without a site file the user may not want Slurm at all, so trouble with it is only a note."""
    from cluster.site import default_site_file, user_site_file

    path = site_file or default_site_file()
    try:
        site = load_site(path)
    except (InputError, SiteError) as error:
        yield Finding("problem", "site file", str(error))
        return
    yield Finding("ok", "site file", str(path or f"none, so Slurm's defaults apply. Yours would be {user_site_file()}"))
    yield _attempt("Slurm", partial(_slurm_trial, ClusterSpec("slurm", site=site)), _REINSTALL, optional=not path)
