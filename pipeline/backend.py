"""Which device a worker computes on."""

from metrics.errors import InputError


def choose_backend(requested: str) -> str:
    """The backend that this process uses when `auto`, `cpu` or `cuda` is asked for."""
    if requested == "cuda":
        raise InputError("this evalpipe has no CUDA back end. Use --backend cpu.")
    return "cpu"
