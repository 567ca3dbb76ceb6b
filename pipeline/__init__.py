"""Images, studies, planning, tasks, the result store and comparison tables."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from pipeline.images.files import read_image, write_image
    from pipeline.store.errors import StorageError
    from pipeline.study.file import load_study
    from pipeline.tables.results import Results
else:
    __getattr__, __dir__, _ = lazy_loader.attach(
        __name__,
        submod_attrs={
            "store.errors": ["StorageError"],
            "images.files": ["read_image", "write_image"],
            "tables.results": ["Results"],
            "study.file": ["load_study"],
        },
    )

__all__ = ["Results", "StorageError", "load_study", "read_image", "write_image"]
