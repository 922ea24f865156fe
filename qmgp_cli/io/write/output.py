"""Writes a raster output in a folder beside its target, and moves it into place only once it is whole."""

import filecmp
import itertools
import json
import logging
import os
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Protocol

import numpy as np

from qmgp_cli.io.frame import Frame
from qmgp_cli.io.write.chunks import Piece, pieces_of
from qmgp_cli.io.write.contents import Contents
from qmgp_cli.io.write.layers import Layer
from qmgp_cli.io.write.storage import Storage
from qmgp_cli.io.write.targets import earlier_layers, output_format
from qmgp_cli.numerics import State

log = logging.getLogger(__name__)

Task = Callable[[], object]


class Writer(Protocol):
    """One format. It holds no file open between calls, so another process can take up its work."""

    def start(self) -> None: ...

    def compress(self, layer: Layer, values: np.ndarray) -> list[bytes]:
        """The chunks of one layer of a piece. It touches no file."""

    def write(self, frame: Frame, layer: Layer, storage: Storage, piece: Piece, chunks: list[np.ndarray]) -> None: ...

    def finishing(self) -> list[Task]:
        """What is left to do once every piece is written. The tasks do not depend on each other."""


class Draft:
    """An output for `path` that is drafted in `folder`, on the same disk. With `pack`, values are int16.

    Nearly all the work of writing is in `encode`, which any thread or process can do.
    """

    def __init__(self, path: Path, contents: Contents, folder: Path, pack: bool = False) -> None:
        self.path = path.absolute()
        self.contents = contents
        self.folder = folder / "new"
        self.pieces = pieces_of(contents)
        self.writer = _writer(self.folder / path.name, contents)
        self._pack = pack

    def encode(self, piece: Piece, arrays: Mapping[str, np.ndarray]) -> State:
        """A piece as its file holds it, from canonical `[step, y, x]` arrays that are keyed by suffix."""
        shape = (self.contents.axes.shape[0], *piece.window.shape)
        encoded = {}
        for layer in self._layers(piece):
            array = arrays[layer.suffix]
            if array.shape != shape:
                raise ValueError(f"layer {layer.suffix!r} has the shape {array.shape}, not {shape}")
            storage = Storage.choose(self.contents.frames[piece.outcome], layer, array.dtype, pack=self._pack)
            chunks = self.writer.compress(layer, storage.encode(array))
            encoded[f"bytes{layer.suffix}"] = np.frombuffer(b"".join(chunks), np.uint8)
            encoded[f"ends{layer.suffix}"] = np.cumsum(list(map(len, chunks)))
            encoded[f"type{layer.suffix}"] = np.zeros(0, array.dtype)
        return encoded

    def write(self, piece: Piece, encoded: State) -> None:
        frame = self.contents.frames[piece.outcome]
        for layer in self._layers(piece):
            storage = Storage.choose(frame, layer, encoded[f"type{layer.suffix}"].dtype, pack=self._pack)
            chunks = np.split(encoded[f"bytes{layer.suffix}"], encoded[f"ends{layer.suffix}"][:-1])
            with _as_system_failure():
                self.writer.write(frame, layer, storage, piece, chunks)

    def _layers(self, piece: Piece) -> list[Layer]:
        return [layer for layer in self.contents.layers if bool(layer.draws) == (piece.draw is not None)]


class Output:
    """A draft that is being written, a piece at a time. `paths` lists its files once they are in place."""

    def __init__(self, draft: Draft, written: Sequence[int]) -> None:
        self.paths: list[Path] = []
        self.written = set(written)
        """The numbers of the pieces that are there, perhaps from an earlier run that was stopped."""
        self._draft = draft

    @property
    def missing(self) -> list[int]:
        return [number for number in range(len(self._draft.pieces)) if number not in self.written]

    @property
    def is_whole(self) -> bool:
        return len(self.written) == len(self._draft.pieces)

    def write(self, number: int, encoded: State) -> None:
        self._draft.write(self._draft.pieces[number], encoded)
        self.written.add(number)


def _in_turn(tasks: Sequence[Task]) -> None:
    for task in tasks:
        task()


@contextmanager
def open_output(draft: Draft, run: Callable[[Sequence[Task]], None] = _in_turn) -> Iterator[Output]:
    """Write a draft, `run` the tasks that finish it, and move it into place.

    A run that is interrupted leaves a list of its pieces beside it, and the next one goes on from that. A run that is
    killed leaves no list, and may have left a file half written, so the next one starts the files afresh.
    """
    listing = draft.folder.with_name("written.json")
    output = Output(draft, _take_listing(listing))
    if not output.written:
        shutil.rmtree(draft.folder, ignore_errors=True)
        draft.folder.mkdir()
        with _as_system_failure():
            draft.writer.start()
    try:
        yield output
        if not output.is_whole:
            raise ValueError("the output was not written in full")
        run([partial(_finish, task) for task in draft.writer.finishing()])
    except BaseException as error:
        if not isinstance(error, OSError):  # after which the files cannot be trusted
            with suppress(OSError):
                listing.write_text(json.dumps(sorted(output.written)), encoding="utf-8")
        raise
    contents = draft.contents
    output.paths = _publish(draft.folder, draft.path, earlier_layers(draft.path, contents.frames, contents.layers))


def _finish(task: Task) -> None:
    with _as_system_failure():
        task()


def _writer(path: Path, contents: Contents) -> Writer:
    """Each format's libraries are loaded only for it."""
    form = output_format(path)
    if form == "netcdf":
        from qmgp_cli.io.write.netcdf import NetcdfWriter

        return NetcdfWriter(path, contents)
    if form == "zarr":
        from qmgp_cli.io.write.zarr_store import ZarrWriter

        return ZarrWriter(path, contents)
    from qmgp_cli.io.write.cogs import CogWriter

    return CogWriter(path, contents)


def _take_listing(listing: Path) -> list[int]:
    """It is removed, since it vouches for the files only as they are now."""
    try:
        return list(json.loads(listing.read_bytes()))
    except (FileNotFoundError, ValueError):
        return []
    finally:
        listing.unlink(missing_ok=True)


def _publish(drafts: Path, path: Path, earlier: Sequence[Path]) -> list[Path]:
    """Move the drafts into place. The `earlier` layers that they do not replace would pass for theirs, so they go."""
    published = [path.with_name(new.name) for new in sorted(drafts.iterdir())]
    for target in published:
        _set_sidecars_aside(target, drafts)
    for target in published:
        new = drafts / target.name
        if new.is_dir() and os.path.lexists(target):
            _swap_folders(new, target, drafts.with_name("old"))
        else:
            new.replace(target)
    for stale in set(earlier) - set(published):
        stale.unlink()
    return published


def _set_sidecars_aside(target: Path, drafts: Path) -> None:
    """GDAL would show an old file's statistics and overviews for the new one. They are the user's, so they are kept."""
    for suffix in (".aux.xml", ".ovr"):
        sidecar = target.with_name(target.name + suffix)
        new = drafts / sidecar.name
        if not sidecar.exists() or (new.exists() and filecmp.cmp(sidecar, new, shallow=False)):
            continue
        numbered = (target.with_name(f"{target.name}.old{n}{suffix}") for n in itertools.count(1))
        aside = sidecar.rename(next(free for free in numbered if not os.path.lexists(free)))
        log.info("%s described the earlier %s, and is now %s.", sidecar.name, target.name, aside.name)


def _swap_folders(new: Path, target: Path, aside: Path) -> None:
    """A folder cannot be renamed over another, so the old one steps aside, and back if the new one fails."""
    shutil.rmtree(aside, ignore_errors=True)  # what a killed run left
    target.rename(aside)
    try:
        new.rename(target)
    except BaseException:
        aside.rename(target)
        raise


@contextmanager
def _as_system_failure() -> Iterator[None]:
    """NetCDF, HDF5 and GDAL report a full disk with errors of their own, which would pass for bugs."""
    try:
        yield
    except RuntimeError as error:
        raise OSError(f"The output could not be written ({error}). Is the disk full?") from error
