"""Which cluster to use. This module is quick to import, since commands name its type."""

import re
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from cluster.errors import SiteError

if TYPE_CHECKING:
    from cluster.site import Site

MAX_WORKERS = 10_000
_KINDS = ("local", "cuda", "slurm")
_ADDRESS = re.compile(r"(?:(?:tcp|tls)://)?(?:[\w.-]+|\[[0-9a-fA-F:]+\]):(\d{1,5})")


def _empty_site() -> "Site":
    from cluster.site import Site

    return Site()


@dataclass(frozen=True)
class ClusterSpec:
    """`target` is "local", "cuda", "slurm", or the address of a running Dask scheduler, which the TLS files are for."""

    target: str = "local"
    workers: int | None = None
    site: "Site" = field(default_factory=_empty_site)
    tls_ca_file: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    dashboard: bool = False
    task_memory_mib: int = 0
    """What the largest task should need. Slurm's jobs ask for it, unless the site says otherwise."""

    def __post_init__(self) -> None:
        address = _ADDRESS.fullmatch(self.target)
        if self.target not in _KINDS and not (address and 0 < int(address[1]) < 1 << 16):
            raise SiteError(
                f"there is no cluster {self.target!r}. "
                "Choose local, cuda, slurm, or a scheduler's address such as tls://head-node:8786."
            )
        if self.workers is not None and not 1 <= self.workers <= MAX_WORKERS:
            raise SiteError(f"--workers must be from 1 to {MAX_WORKERS}, not {self.workers}.")
        if self.dashboard and (address or not find_spec("bokeh")):
            way_out = (
                "That of an ADDRESS is its owner's to start."
                if address
                else "Install evalpipe with the extra dashboard."
            )
            raise SiteError(f"--dashboard needs bokeh, and a scheduler that evalpipe starts. {way_out}")
        files = [path for path in (self.tls_ca_file, self.tls_cert, self.tls_key) if path]
        if files and (not address or self.target.startswith("tcp://")):
            raise SiteError("TLS files go with --cluster tls://HOST:PORT; local, cuda and slurm make their own keys.")
        if files and not (self.tls_ca_file and self.tls_cert):
            raise SiteError(
                "give both --tls-ca-file and --tls-cert, and --tls-key unless the certificate holds the key."
            )
        for path in files:
            if not path.is_file():
                raise SiteError(f"{path}: there is no such TLS file.")
