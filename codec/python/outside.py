"""A user's class or function, kept in a process of their own interpreter."""

import copy
from pathlib import Path
from typing import Any, Self

from codec.base import CodecError
from codec.command.codec import TIMEOUT_SECONDS
from codec.command.programs import find_program
from codec.python.environment import survey
from codec.python.process import Answer, Guest, GuestError
from metrics.core.plugins.loading import split_reference

# A model that cannot be set up would otherwise cost its start-up time again for every point.
_MOST_FAILED_STARTS = 2

_descriptions: dict[tuple[object, ...], tuple[list[str], dict[str, Any]]] = {}


class Outside:
    """Its process is started again after a crash. `setup` is called only before the first real work."""

    def __init__(self, reference: str, python: str, folder: Path, *, needs_traits: bool = False) -> None:
        self._module, self._attribute = split_reference(reference)
        self.name, self._reference = self._attribute.rpartition(".")[2], reference
        self._python, self._folder = find_program(python, folder), folder.resolve()
        self.device = "cpu"
        self.starts = 0
        """How many processes have been set up."""
        self._ready = False
        self._failed_starts: list[GuestError] = []
        self._guest: Guest | None = self._new_guest()
        try:
            self._ingredients = survey(
                self._module,
                self._folder,
                self._ask(python, "paths").value,
                lambda top: self._ask(python, "locate", top=top).value,
            )
        except GuestError as error:
            raise CodecError(
                f"{python} cannot run {reference}. It needs Python 3.8 or later, and NumPy. {error}"
            ) from None
        self.version = self._ingredients.version()
        # Importing PyTorch takes seconds, and a driver asks for each label.
        key = self._python, self._folder, reference, self.version, needs_traits
        self._created: dict[str, Any] | None = None
        self._loaded: list[str] | None = None
        if key in _descriptions:
            self.close()
        else:
            _descriptions[key] = self._load(), self._create() if needs_traits else {}
        self.methods, self.traits = _descriptions[key]

    def _new_guest(self) -> Guest:
        return Guest(self._python, self._folder, [str(self._folder)])

    def _ask(self, who: str, do: str, *arrays: Any, timeout_seconds: float = TIMEOUT_SECONDS, **values: Any) -> Answer:
        assert self._guest is not None
        return self._guest.ask(who, do, *arrays, timeout_seconds=timeout_seconds, **values)

    def _load(self) -> list[str]:
        if self._loaded is None:
            self._ingredients.forget_stale_bytecode()
            who = f"cannot load {self._reference} in {self._python}: it"
            self._loaded = self._ask(who, "load", module=self._module, attribute=self._attribute).value
        return self._loaded

    def _create(self) -> dict[str, Any]:
        if self._created is None:
            self._created = self._ask(f"{self.name}()", "create", arguments=[]).value
        return self._created

    def is_current(self) -> bool:
        return self._ingredients.version() == self.version

    def close(self) -> None:
        if self._guest is not None:
            self._guest.close()
        self._guest, self._loaded, self._created, self._ready = None, None, None, False

    def another(self) -> Self:
        """The same in a process of its own, which has seen nothing."""
        other = copy.copy(self)
        other._guest, other._failed_starts = None, []
        other.close()
        return other

    def start(self, timeout_seconds: float = TIMEOUT_SECONDS) -> None:
        if self._guest is None or not self._guest.alive:
            self.close()
        if self._ready:
            return
        if len(self._failed_starts) >= _MOST_FAILED_STARTS:
            raise self._failed_starts[-1]
        self._guest = self._guest or self._new_guest()
        try:
            methods, _ = self._load(), self._create()
            if "setup" in methods:
                patience = max(timeout_seconds, TIMEOUT_SECONDS)
                self._ask(f"{self.name}.setup", "setup", device=self.device, timeout_seconds=patience)
        except GuestError as error:
            self._failed_starts.append(error)
            self.close()
            raise
        self._ready, self._failed_starts, self.starts = True, [], self.starts + 1

    def call(self, method: str, *arrays: Any, timeout_seconds: float = TIMEOUT_SECONDS, **values: Any) -> Answer:
        self.start(timeout_seconds)
        who = f"{self.name}.{method}" if method in self.methods else self.name
        return self._ask(who, method, *arrays, timeout_seconds=timeout_seconds, **values)
