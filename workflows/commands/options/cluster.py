"""The options that choose and set up a cluster, for every command that runs a study."""

import inspect
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cluster.errors import SiteError
from cluster.spec import ClusterSpec
from workflows.commands.options.groups import Command, grouped
from workflows.render.console import warn

if TYPE_CHECKING:
    from cluster.site import Site


def _option(name: str, kind: Any, metavar: str, text: str, default: object = None, flag: str = "") -> inspect.Parameter:
    option = typer.Option(flag or f"--{name.replace('_', '-')}", metavar=metavar, help=text)
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


_CHOICE = (
    _option("cluster", str, "local|cuda|slurm|ADDRESS", "Where to compute. ADDRESS is a Dask scheduler's.", "local"),
    _option("workers", int, "N", "Worker processes. By default one for each core or GPU; on Slurm, those of 4 jobs."),
    _option("site", Path, "FILE", "Cluster settings, which flags override. By default ~/.config/evalpipe/site.toml."),
    _option("dashboard", bool, "", "Serve Dask's dashboard on loopback, where this machine's users can see it.", False),
)
# These two groups are named after the keys of a site file.
_SLURM = (
    _option("partition", str, "NAME", "Slurm: the partition."),
    _option("account", str, "NAME", "Slurm: the account to charge."),
    _option("qos", str, "NAME", "Slurm: the quality of service."),
    _option("jobs", int, "N", "Slurm: how many worker jobs to keep in the queue."),
    _option("cores", int, "N", "Slurm: cores for each job, with a worker on each. By default 1."),
    _option("memory", str, "SIZE", "Slurm: memory for each job, such as 16GiB. By default 2GiB a core."),
    _option("walltime", str, "TIME", "Slurm: each job's time limit, such as 2h. Jobs are replaced as they run out."),
    _option("gpus", int, "N", "Slurm: how many GPUs to use, each in a job of its own."),
    _option("gpu_type", str, "NAME", "Slurm: the type of GPU, such as a100."),
    _option("scheduler_interface", str, "NAME", "Slurm: this machine's network interface toward the nodes."),
    _option("worker_interface", str, "NAME", "Slurm: the network interface that workers listen on."),
    _option("prologue", list[str], "LINE", "Slurm: a shell line to run first in each job. Repeatable."),
    _option("directives", list[str], "OPTION", "Slurm: an sbatch option to add. Repeatable.", flag="--directive"),
    _option(
        "skip_directives", list[str], "OPTION", "Slurm: one of ours to leave out. Repeatable.", flag="--skip-directive"
    ),
    _option("driver_partition", str, "NAME", "Slurm: the partition of a submitted driver."),
    _option("driver_memory", str, "SIZE", "Slurm: the memory of a submitted driver."),
    _option("driver_walltime", str, "TIME", "Slurm: the time limit of a submitted driver."),
)
_ANY_CLUSTER = (
    _option("scratch", str, "DIR", "The workers' temporary folder, on each node's own disk."),
    _option("start_timeout", str, "TIME", "Stop after this long without any worker. By default 12h."),
    _option("stall_timeout", str, "TIME", "Stop when workers finish no task for this long. By default 1h."),
)
_TLS = (
    _option("tls_ca_file", Path, "FILE", "ADDRESS: the certificate of the cluster's authority."),
    _option("tls_cert", Path, "FILE", "ADDRESS: the client's certificate."),
    _option("tls_key", Path, "FILE", "ADDRESS: the client's private key."),
)


def _validated(settings: dict[str, Any], origin: str) -> "Site":
    from pydantic import ValidationError

    from cluster.site import Site

    try:
        return Site.model_validate(settings)
    except ValidationError as error:
        from pipeline.text.validation import explain

        raise SiteError("\n  ".join([f"{origin}:", *explain(error, Site)])) from None


def load_site(path: Path | None, flags: dict[str, Any] | None = None) -> "Site":
    """The settings of a site file, by default the user's own, with those of `flags` in their place."""
    from cluster.site import default_site_file

    settings: dict[str, Any] = {}
    if path := path or default_site_file():
        from pipeline.text.files import read_toml

        settings = read_toml(path)
        _validated(settings, f"{path} is not a valid site file")
    return _validated(settings | (flags or {}), "the cluster options are not valid")


def _spec(others: dict[str, Any], **values: Any) -> ClusterSpec:
    def given(options: tuple[inspect.Parameter, ...]) -> dict[str, Any]:
        return {option.name: values[option.name] for option in options if values[option.name] not in (None, [])}

    slurm = given(_SLURM)
    site = load_site(values["site"], slurm | given(_ANY_CLUSTER))
    spec = ClusterSpec(values["cluster"], values["workers"], site, **given(_TLS), dashboard=bool(values["dashboard"]))
    if slurm and spec.target != "slurm" and not others.get("submit"):
        warn(f"without --cluster slurm, these settings have no effect: {', '.join(slurm)}.")
    return spec


def with_cluster_options(command: Command) -> Command:
    """Give a typer command the cluster options, which reach it as one argument, `cluster: ClusterSpec`."""
    return grouped(command, "cluster", [*_CHOICE, *_SLURM, *_ANY_CLUSTER, *_TLS], _spec)
