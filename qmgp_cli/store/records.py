"""Named sets of arrays, each saved whole or not at all, and checked whenever they are read.

A record is a zarr group, `NAME/GENERATION`. A new generation is written aside and renamed into place, and the one
before it is kept to fall back on.
"""

import errno
import logging
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import BloscCodec, Crc32cCodec

from qmgp_cli.errors import InputError
from qmgp_cli.store import durable

log = logging.getLogger(__name__)
Result = TypeVar("Result")

CHUNK_CELLS = 1 << 20
ATTEMPTS = 3
"""At reading a record that a running fit keeps replacing."""
INLINE_BYTES = 4096
"""Arrays up to a disk block are kept in the group's attributes, to spare each a folder, two files and three syncs."""
COMPRESSION = BloscCodec(cname="lz4", clevel=1, shuffle="shuffle")
"""Keeps pace with a disk. Shuffling puts the numbers' like bytes together, and those are what compresses."""


class Damaged(InputError):
    """A part of the store is not as it was written. The arguments are its path and the cause."""

    def __str__(self) -> str:
        return "{}: this part of the run store is damaged ({}). Run `qmgp fit` again to mend it.".format(*self.args)


def _unguarded() -> None:
    """For records that nobody else replaces."""


@dataclass(frozen=True)
class Record:
    """One generation of a record. Arrays are read on demand."""

    path: Path
    manifest: dict[str, Any]
    guard: Callable[[], None] = _unguarded
    """Called after every read. It raises if the store has since been given another fit."""

    @property
    def notes(self) -> dict[str, Any]:
        """What was saved beside the arrays, as JSON."""
        return dict(self.manifest["notes"])

    @property
    def names(self) -> list[str]:
        return list(self.manifest["arrays"])

    @property
    def saved_at(self) -> int:
        """In nanoseconds."""
        with _reading(self.path, self.guard):
            return self.path.stat().st_mtime_ns

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.manifest["arrays"][name]["shape"])

    def read(self, name: str, region: Any = Ellipsis) -> NDArray:
        """An array, or a region of it. Raises `Damaged` if it is not as it was saved."""
        entry = self.manifest["arrays"][name]
        if "hex" in entry:
            return np.frombuffer(bytearray.fromhex(entry["hex"]), entry["dtype"]).reshape(entry["shape"])[region]
        path = self.path / _file_name(name)
        with _reading(path, self.guard):
            array = zarr.open_array(path, mode="r")
            if [list(array.shape), array.dtype.str] != [entry["shape"], entry["dtype"]]:
                raise ValueError("its shape or type has changed")
            values = np.asarray(array[region])
            # zarr reads a lost chunk as fill. Counting comes last, to notice a generation removed during the read.
            if sum(1 for _ in path.glob("c.*")) != array.nchunks:
                raise ValueError("a chunk is missing")
        return values

    def read_all(self) -> dict[str, NDArray]:
        return {name: self.read(name) for name in self.names}

    def verify(self) -> "Record":
        """This record, once every array of it has been read without fault."""
        for name in self.names:
            self.read(name)
        return self


class Records:
    """The records in one folder, to read. That takes no lock and mends nothing, so a fit may be under way."""

    def __init__(self, folder: Path, guard: Callable[[], None] = _unguarded) -> None:
        self.folder = folder
        self._guard = guard

    def open(self, name: str) -> Record | None:
        """The newest generation, or None if there is none. Raises `Damaged` rather than fall back."""
        generations = self._generations(name)
        return self._open(generations[0]) if generations else None

    def require(self, name: str) -> Record:
        """The newest generation of a record that must be there."""
        record = self.open(name)
        if record is None:
            raise Damaged(self.folder / name, "it is missing")
        return record

    def load(self, name: str) -> dict[str, NDArray]:
        """Every array of a record that must be there."""
        return self.require(name).read_all()

    def sound(self, name: str, read: Callable[[Record], Result]) -> Result | None:
        """`read` of the newest generation that is not damaged."""
        for path in self._generations(name):
            with suppress(Damaged):
                return read(self._open(path))
        return None

    def peek(self, name: str, *prefixes: str) -> dict[str, NDArray]:
        """The arrays whose names begin so, of a record that may be missing, or be replaced while it is read."""

        def read(record: Record) -> dict[str, NDArray]:
            return {key: record.read(key) for key in record.names if key.startswith(prefixes)}

        for _ in range(ATTEMPTS):
            if (found := self.sound(name, read)) is not None:
                return found
        record = self.open(name)
        return read(record) if record else {}

    def names(self) -> list[str]:
        return sorted(path.name for path in self.folder.glob("[!.]*") if self._generations(path.name))

    def _open(self, path: Path) -> Record:
        with _reading(path, self._guard):
            return Record(path, durable.read_attributes(path), self._guard)

    def _generations(self, name: str) -> list[Path]:
        """The newest first."""
        with _reading(self.folder / name, self._guard):
            try:
                paths = [path for path in (self.folder / name).iterdir() if path.name.isdigit()]
            except (FileNotFoundError, NotADirectoryError):
                return []
        return sorted(paths, key=lambda path: -int(path.name))


class WritableRecords(Records):
    """The same, for whoever holds the folder's lock."""

    def save(
        self, name: str, arrays: Mapping[str, NDArray], notes: Mapping[str, Any] | None = None, replace: bool = True
    ) -> None:
        """Write a new generation. Without `replace`, several jobs may save at once, and the first of them wins."""
        older = self._generations(name) if replace else []
        target = self.folder / name / f"{int(older[0].name) + 1 if older else 0:06d}"
        durable.ensure_group(self.folder)
        durable.ensure_group(target.parent)
        partial = durable.partial_path(target)
        try:
            entries = {key: _write_array(partial / _file_name(key), np.asarray(value)) for key, value in arrays.items()}
            durable.write_group(partial, {"arrays": entries, "notes": dict(notes or {})})
            try:
                durable.commit(partial, target)
            except OSError:
                if replace or not target.exists():
                    raise
        finally:
            shutil.rmtree(partial, ignore_errors=True)
        durable.discard(older[1:])

    def recover(self, name: str, read: Callable[[Record], Result]) -> Result | None:
        """As `sound`, but damaged generations are reported and removed."""
        for path in self._generations(name):
            try:
                return read(self._open(path))
            except Damaged as error:
                log.warning("%s is damaged (%s); going back to before it.", path, error.args[1])
                durable.discard([path])
        return None

    def remove(self, name: str) -> None:
        durable.discard([self.folder / name])

    def sweep(self) -> None:
        """Drop what killed writers left. Only for the holder of the lock."""
        for pattern in (f"{durable.PARTIAL}*", f"*/{durable.PARTIAL}*"):
            durable.discard(self.folder.glob(pattern))

    def tidy(self) -> None:
        """Drop older generations."""
        for name in self.names():
            durable.discard(self._generations(name)[1:])


@contextmanager
def _reading(path: Path, guard: Callable[[], None]) -> Iterator[None]:
    """Damage gets a record removed, so a passing failure of the system must never be taken for it."""
    try:
        yield
    except (MemoryError, SystemError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.ENOENT, errno.ENOTDIR, errno.EISDIR):
            raise
        raise Damaged(path, str(error)) from error
    finally:
        guard()


def _file_name(name: str) -> str:
    return quote(name, safe="[] ")


def _write_array(path: Path, values: NDArray) -> dict[str, Any]:
    entry: dict[str, Any] = {"shape": list(values.shape), "dtype": values.dtype.str}
    if values.nbytes <= INLINE_BYTES:
        return entry | {"hex": values.tobytes().hex()}
    array = zarr.create_array(
        path,
        shape=values.shape,
        dtype=values.dtype,
        chunks=_chunks(values.shape),
        compressors=[COMPRESSION, Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
        config={"write_empty_chunks": True},
    )
    array[...] = values
    return entry


def _chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Cut the longest side in two until it fits, so that the strip of a cube that a neighbour needs is few chunks."""
    chunks = list(shape)
    while np.prod(chunks) > CHUNK_CELLS:
        longest = int(np.argmax(chunks))
        chunks[longest] = -(-chunks[longest] // 2)
    return tuple(chunks)
