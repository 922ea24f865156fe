"""The root of a run store, which says what was fitted, and its folder of records for each tile."""

import hashlib
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from qmgp_cli.config import Config, make_config
from qmgp_cli.errors import InputError, Stopped
from qmgp_cli.store import durable
from qmgp_cli.store.formats import FITTED_IN, FORMAT, FORMAT_KEY, MigratedRecords, migrate
from qmgp_cli.store.records import Records

EDITION = "edition-"
"""The start of the name of a store within the store, in which a fit is made that is to replace the present one."""
SPARE = "spare"
"""A group with a copy of the root's attributes, which are all that cannot be computed again."""


class Overtaken(Stopped):
    """Another process gave the store a new fit while this one was reading the last. Its argument is the store."""

    def __str__(self) -> str:
        return f"{self.args[0]}: was updated or replaced while this command was reading it. Run the command again."


class RunStore:
    """The folder that holds a fit, to read: its attributes, the scene's records and each tile's.

    All that it gives is of the fit that was there when it was opened. Once that is replaced, it raises `Overtaken`.
    """

    def __init__(self, path: str | Path) -> None:
        """Open an existing store."""
        self.path = Path(path).absolute()
        if not self.path.exists():
            raise InputError(f"{path}: no such run store. Make it with `qmgp fit SOURCE -o {path}`.")
        self._root_status = _status(self.path)
        unchecked = read_root(self.path, check=False)
        if isinstance(version := unchecked.get(FORMAT_KEY), int) and version > FORMAT:
            raise InputError(f"{path}: has format {version}, from a later qmgp than this one. Upgrade qmgp.")
        self.attributes = self._read_root()
        if FORMAT_KEY not in self.attributes:
            if FORMAT_KEY in unchecked or (self.path / "scene" / "sample").is_dir():
                raise InputError(f"{path}: the run store's zarr.json is damaged beyond repair. Remove the store.")
            raise InputError(f"{path}: is not a run store of qmgp, and is left as it is. Name another.")

    @cached_property
    def config(self) -> Config:
        return make_config(self.attributes["config"])

    @property
    def scene(self) -> Records:
        """The records that the tiles share."""
        return self._records(self._home / "scene")

    def tile(self, index: int) -> Records:
        return self._records(self._home / "tiles" / str(index))

    @property
    def is_migrated(self) -> bool:
        """Whether its fit is an earlier release's: see `formats`."""
        return FITTED_IN in self.attributes

    @property
    def editions(self) -> list[Path]:
        return list(self.path.glob(f"{EDITION}*"))

    def next_edition(self, digest: str) -> Path:
        """Where to make the store that is to replace this one, for the input with that digest.

        A stopped job, and the other jobs of an array, thus find the same place, and another input never does.
        """
        name = hashlib.sha256(f"{FORMAT} {self.attributes.get('edition')} {digest}".encode()).hexdigest()
        return self.path / f"{EDITION}{name[:12]}"

    def check_not_overtaken(self) -> None:
        """A writer changes the root before it removes any result, so a read that this check follows is sound."""
        if (status := _status(self.path)) != self._root_status:
            if self._read_root() != self.attributes:
                raise Overtaken(self.path)
            self._root_status = status

    def _records(self, folder: Path) -> Records:
        if self.is_migrated:
            return MigratedRecords(folder, self.check_not_overtaken, self.attributes)
        return Records(folder, self.check_not_overtaken)

    def _read_root(self) -> dict[str, Any]:
        return read_root(self.path) or read_root(self.path / SPARE)

    @property
    def _is_replaced(self) -> bool:
        return "edition" in self.attributes

    @property
    def _home(self) -> Path:
        """The folder that holds the records."""
        return self.path / self.attributes["edition"] if self._is_replaced else self.path


def read_root(folder: Path, check: bool = True) -> dict[str, Any]:
    """A store's attributes, migrated; none if they are missing or damaged."""
    with suppress(FileNotFoundError, NotADirectoryError, ValueError):
        attributes = durable.read_attributes(folder, check)
        return migrate(attributes) if check else attributes
    return {}


def _status(store: Path) -> tuple[int, int, int] | None:
    """What changes whenever the root is written, and is quicker to look at than the root."""
    try:
        status = (store / "zarr.json").stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size
