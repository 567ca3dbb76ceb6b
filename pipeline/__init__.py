"""Images, studies, planning, tasks, the result store and comparison tables."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from pipeline.errors import StorageError
    from pipeline.images import read_image, write_image
    from pipeline.results import Results
    from pipeline.studyfile import load_study
else:
    __getattr__, __dir__, _ = lazy_loader.attach(
        __name__,
        submod_attrs={
            "errors": ["StorageError"],
            "images": ["read_image", "write_image"],
            "results": ["Results"],
            "studyfile": ["load_study"],
        },
    )

__all__ = ["Results", "StorageError", "load_study", "read_image", "write_image"]
