"""A user's git checkout. `git bisect` is not used, since its state would outlast a kill."""

import subprocess
from pathlib import Path

from cluster.core.signals import signals_held_back
from metrics.core.errors import InputError


class Checkout:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if changed := self.changes():
            raise InputError(
                f"{folder} has uncommitted changes, as in {changed[0][2:].strip()}. Commit or stash them first."
            )
        branch = self.git("rev-parse", "--symbolic-full-name", "HEAD").removeprefix("refs/heads/")
        self.start = self.commit("HEAD") if branch == "HEAD" else branch

    def git(self, *arguments: str) -> str:
        # In a session of its own, so that Ctrl-C cannot stop it half-way through the files.
        with (
            subprocess.Popen(
                ["git", "-C", self.folder, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                text=True,
                errors="replace",
                start_new_session=True,
            ) as process,
            signals_held_back(),
        ):
            out, said = process.communicate()
        if process.returncode:
            raise InputError(f"git {arguments[0]} failed in {self.folder}: {said.strip()}")
        return out.strip()

    def changes(self) -> list[str]:
        return self.git("status", "--porcelain", "--untracked-files=no", "--ignore-submodules=untracked").splitlines()

    def commit(self, revision: str) -> str:
        try:
            return self.git("rev-parse", "--verify", "--end-of-options", f"{revision}^{{commit}}")
        except InputError:
            raise InputError(f"{self.folder} has no commit {revision!r}. `git log --oneline` lists them.") from None

    def title(self, commit: str) -> str:
        return self.git("log", "-1", "--abbrev=12", "--format=%h %s", commit)

    def switch(self, revision: str) -> None:
        self.git("checkout", "--quiet", "--no-overwrite-ignore", "--recurse-submodules", revision, "--")

    def suspects(self, bad: str, goods: list[str]) -> list[str]:
        """The commits that may be the first bad one, with those that halve them best in front."""
        return [
            line.split()[0] for line in self.git("rev-list", "--bisect-all", bad, "--not", *goods, "--").splitlines()
        ]
