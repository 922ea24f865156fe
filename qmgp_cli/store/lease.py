"""How the holder of a store's lock lets workers write to it, and tells them to stop.

It is a file, so it reaches every worker that can see the store, including those of a process that has been killed.
"""

import uuid
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from qmgp_cli.store import durable


@dataclass(frozen=True)
class Lease:
    """Leave for workers to write. They stop when it changes or goes."""

    file: Path

    def grant(self) -> str:
        """Replace any earlier lease, and return what this one reads as. No two are the same."""
        text = uuid.uuid4().hex
        durable.write_text(self.file, text)
        return text

    def read(self) -> str | None:
        """The present grant, if there is one."""
        with suppress(OSError, ValueError):
            return self.file.read_text(encoding="utf-8")
        return None

    def revoke(self) -> bool:
        """Dismiss the workers. Returns whether there was a lease."""
        with suppress(FileNotFoundError):
            self.file.unlink()
            return True
        return False
