"""A ready Dask client: local, CUDA, Slurm or an address."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from cluster.errors import ClusterError, SiteError
    from cluster.site import Site
    from cluster.spec import ClusterSpec
else:
    __getattr__, __dir__, _ = lazy_loader.attach(
        __name__, submod_attrs={"errors": ["ClusterError", "SiteError"], "site": ["Site"], "spec": ["ClusterSpec"]}
    )

__all__ = ["ClusterError", "ClusterSpec", "Site", "SiteError"]
