"""What can go wrong with a GPU. Importing this needs no CUDA package."""

from metrics.core.errors import InputError


class GpuError(InputError):
    """There is no GPU, or it cannot be trusted, or the image does not fit on it."""


class GpuMemoryError(GpuError):
    def __init__(self) -> None:
        super().__init__(
            "the GPU has too little free memory for this image. Stop other programs on it, give it one worker "
            "(--cluster cuda), or use --backend cpu."
        )
