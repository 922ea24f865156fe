"""Making a run store, locking it, and replacing its fit by another."""

import logging
import uuid
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from qmgp_cli.errors import InputError
from qmgp_cli.store import durable, locks
from qmgp_cli.store.formats import FORMAT, FORMAT_KEY
from qmgp_cli.store.lease import Lease
from qmgp_cli.store.records import WritableRecords
from qmgp_cli.store.run import EDITION, SPARE, RunStore, read_root

log = logging.getLogger(__name__)

WORKER_PATIENCE = 1.5 * locks.STALE_SECONDS
"""How long a worker that has lost its lease may take to let go of its tile."""


class WritableStore(RunStore):
    """A run store as a fit has it."""

    def __init__(self, path: str | Path) -> None:
        super().__init__(path)
        self.lease = Lease(self.path / ".lease")
        self._patience = WORKER_PATIENCE

    @staticmethod
    def is_free(path: Path) -> bool:
        """Whether a store can be made there without replacing anything."""
        return not path.exists() or (path.is_dir() and all(p.name.startswith(durable.PARTIAL) for p in path.iterdir()))

    @classmethod
    def create(cls, path: Path, attributes: dict[str, Any]) -> "WritableStore":
        """Make the store in one step. If another job was quicker, open that one instead."""
        try:
            durable.write_group(path.resolve(), {FORMAT_KEY: FORMAT, **attributes}, replace=False)
        except OSError as error:
            if not (path / "zarr.json").exists():
                if isinstance(error, PermissionError | NotADirectoryError | FileExistsError):
                    raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another place.") from error
                raise
        return cls(path)

    @property
    def writable_scene(self) -> WritableRecords:
        return WritableRecords(self.scene.folder)

    def writable_tile(self, index: int) -> WritableRecords:
        return WritableRecords(self.tile(index).folder)

    def check_not_overtaken(self) -> None:
        """A writer holds the lock, and changes the root itself."""

    def update(self, **attributes: Any) -> None:
        """Set some of the attributes, in one step."""
        self._set(self.attributes | attributes)
        for folder in (self.path, self.path / SPARE):
            durable.write_group(folder, self.attributes)

    def clear(self, attributes: dict[str, Any]) -> None:
        """Start afresh. Each step leaves a store that is sound, and the lock stays where it is."""
        for file in (*self.path.glob("tiles/*/.lock"), *self.path.glob(f"{EDITION}*/tiles/*/.lock")):
            with locks.hold(file, self.path, patience=self._patience):
                pass  # no worker of a killed run is still writing
        self.update(restart=uuid.uuid4().hex)  # readers must not take the new records for the old, in the same places
        durable.discard([self.path / "tiles", self.path / "scene", *self.editions])
        self._set({FORMAT_KEY: FORMAT})
        self.update(**attributes, restart=uuid.uuid4().hex)

    def adopt(self, edition: Path, attributes: dict[str, Any]) -> None:
        """Make a finished edition the store's content. Writing the root is the one step that switches to it."""
        self._set(attributes)
        self.update(edition=edition.name)
        self.discard_unused()

    def discard_unused(self, but: Collection[Path] = ()) -> None:
        """Drop the fits that have been replaced, and the editions that were begun, `but` for some."""
        unused = [path for path in self.editions if path not in (self._home, *but)]
        durable.discard([*unused, self.path / "tiles", self.path / "scene"] if self._is_replaced else unused)

    @contextmanager
    def lock(self, shared: bool = False) -> Iterator[None]:
        """Jobs that each take some tiles share this lock; a job that takes all has it alone.

        Whoever gets it dismisses the workers of a killed run, and mends the root.
        """
        with locks.hold(self.path / ".lock", self.path, shared):
            had_workers = self.lease.revoke()
            self._patience = WORKER_PATIENCE if had_workers or not shared else 0
            self._set(RunStore(self.path).attributes)
            if not read_root(self.path):
                log.warning("%s is damaged; restoring it from its spare.", self.path / "zarr.json")
            if any(read_root(folder) != self.attributes for folder in (self.path, self.path / SPARE)):
                self.update()
            if not shared:
                for records in (WritableRecords(self.path), self.writable_scene):
                    records.sweep()
            yield

    def lock_tile(self, index: int) -> AbstractContextManager[None]:
        """Held by whoever writes the tile's records."""
        folder = self.tile(index).folder
        durable.ensure_group(folder.parent)
        durable.ensure_group(folder)
        return locks.hold(folder / ".lock", self.path, patience=self._patience)

    def _set(self, attributes: dict[str, Any]) -> None:
        self.attributes = attributes
        self.__dict__.pop("config", None)
