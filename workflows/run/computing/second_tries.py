"""A point that fails is tried once elsewhere before it counts. A success there speaks against the first worker."""

import re
from collections import Counter
from collections.abc import Iterable

from cluster.session import Session, Worker
from pipeline.text.phrases import counted, first_few

# After these errors, by the CUDA runtime's manual, the process must be started again.
_STICKY = re.compile(
    r"(?i)cuda.*(illegal.?(address|memory|instruction)|launch.?(fail|time)|misaligned|assert|ecc.?unc|uncorrectable ecc"
    r"|hardware.?stack|invalid.?(pc|address.?space))"
)


class SecondTries:
    """Points are known by their keys."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._first: dict[object, tuple[Worker, str]] = {}
        self._rescued = Counter[str]()
        self._replaced: list[Worker] = []

    def avoided(self, key: object) -> Worker | None:
        return self._first[key][0] if key in self._first else None

    def is_due(self, key: object, worker: Worker | None, cause: str) -> bool:
        if worker and _STICKY.search(cause) and worker not in self._replaced:
            self._replaced.append(worker)
            self._session.replace(worker)
        if (
            self._first.pop(key, None)
            or not worker
            or not (worker in self._replaced or self._session.has_other_than(worker))
        ):
            return False
        self._first[key] = worker, cause
        return True

    def passed(self, keys: Iterable[object], worker: Worker | None, *, all_of_its_task: bool) -> None:
        if worker and all_of_its_task:
            self._session.credit(worker)
        firsts = [self._first.pop(key) for key in keys if key in self._first] if self._first else []
        self._rescued.update(first.host for first, _ in firsts)
        for first, cause in dict(firsts).items():
            self._session.blame(first, worker or first, cause.strip().partition("\n")[0])

    def summary(self) -> list[str]:
        lines = [f"{name} was set aside: {reason}" for name, reason in self._session.set_aside.copy().items()]
        if self._replaced:
            hosts = first_few(sorted({worker.host for worker in self._replaced}))
            lines.append(
                f"{counted(len(self._replaced), 'worker')} on {hosts} had a CUDA error that sticks, and had to go."
            )
        return lines + [
            f"{counted(count, 'point')} failed on {host}, but not on a second try."
            for host, count in self._rescued.items()
        ]
