"""What can go wrong with a result folder. The messages name the cause and the way out."""

from metrics.core.errors import InputError


class StorageError(RuntimeError):
    """The result folder could not be written in mid-run. What it held before is whole."""


class DamagedTableError(InputError):
    """A published table cannot be read."""


class FolderBusyError(InputError):
    """Another run is writing to the result folder."""
