"""What can go wrong with a cluster. The messages name the cause and the way out."""


class SiteError(ValueError):
    """The cluster settings are wrong."""


class ClusterError(RuntimeError):
    """The cluster did not start, or could not finish the work."""
