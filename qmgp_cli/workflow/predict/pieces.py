"""An output is computed in pieces, by threads or workers. This writes them to files, or gathers them in memory."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.config.schema import RunConfig
from qmgp_cli.errors import InputError
from qmgp_cli.io.limits import refuse_if_too_large
from qmgp_cli.io.window import Window
from qmgp_cli.io.write.chunks import PIECE_CELLS, Piece, pieces_of
from qmgp_cli.io.write.contents import Contents
from qmgp_cli.io.write.output import Draft, Task, open_output
from qmgp_cli.models.interface import Verdict
from qmgp_cli.numerics import State
from qmgp_cli.pages import accuracy
from qmgp_cli.store import Record, WritableRecords
from qmgp_cli.workflow.layout import Layout
from qmgp_cli.workflow.run import Run
from qmgp_cli.workflow.runtime.progress import progress
from qmgp_cli.workflow.runtime.stopping import Stopper
from qmgp_cli.workflow.runtime.workers import Errand, Share, Workers

log = logging.getLogger(__name__)

Layers = dict[str, NDArray]
"""`[step, y, x]` arrays, by suffix."""

CELL_BYTES = 20
LAYER_BYTES = 7
"""Of memory, for each cell of a piece: to blend it, and to hold each layer both as it is and compressed."""
FINISHING_BYTES = 300e6


class Producer(NamedTuple):
    """What computes an output."""

    layers_of: Callable[[Piece], Layers]
    """It is called from several threads at once, or pickled for workers."""
    paths: Sequence[Path] | None = None
    """What it reads. None if it holds its data in memory, so that no worker can be given it."""


def workers_for(run: Run, output: object, scheduler: str | None, tile: tuple[int, int] | None) -> Workers:
    """Who works on an output of a finished run. They keep to its fit's memory; its scheduler may be long gone."""
    if tile and output is None:
        raise InputError("tile: jobs can share only an output that is a file. Name one.")
    if tile and scheduler:
        raise InputError("--tile and --scheduler are two ways to share out the work. Leave out one of them.")
    return Workers(Stopper(), RunConfig(memory=run.config.run.memory, scheduler=scheduler), tile and Share(*tile))


def write_pieces(
    producer: Producer, path: Path, contents: Contents, folder: Path, workers: Workers, pack: bool = False
) -> list[Path]:
    """Write an output by way of the staging `folder`, or go on with one that was stopped. Returns its files.

    A job of an array only leaves its share of the pieces there, ready to be copied in, and returns none.
    """
    draft = Draft(path, contents, folder, pack)
    pieces = draft.pieces
    errand = _errand(
        lambda number: draft.encode(pieces[number], producer.layers_of(pieces[number])), producer, contents
    )
    ready = WritableRecords(folder / "pieces")
    stopper = workers.stopper
    if workers.is_array:
        wanted = [number for number in workers.own(len(pieces)) if not ready.sound(str(number), Record.verify)]
        for number, encoded in _with_progress(workers.each(errand, wanted), len(wanted)):
            with stopper.uninterrupted():
                ready.remove(str(number))
                ready.save(str(number), encoded)
            stopper.note_saved()
        log.info("This job's part of %s is ready. When all are, the same command without --tile writes it.", path)
        return []

    def encoded_pieces(numbers: list[int]) -> Iterator[tuple[int, State]]:
        missing = []
        for number in numbers:
            if encoded := ready.sound(str(number), Record.read_all):
                yield number, encoded
            else:
                missing.append(number)
        yield from workers.each(errand, missing)

    with open_output(draft, partial(_finish, workers, folder)) as output:
        if output.written:
            log.info("Going on with %s, after the pieces that are written (%d).", path, len(output.written))
        stopper.note_new_work()
        for number, encoded in _with_progress(encoded_pieces(output.missing), len(output.missing)):
            with stopper.uninterrupted():
                output.write(number, encoded)
            if not output.is_whole:
                stopper.note_saved()
    return output.paths


def each_piece(producer: Producer, contents: Contents, workers: Workers) -> Iterator[tuple[Piece, Layers]]:
    """All the pieces of an output, in no fixed order."""
    pieces = pieces_of(contents)
    errand = _errand(lambda number: producer.layers_of(pieces[number]), producer, contents)
    workers.stopper.note_unsaveable_work()
    for number, layers in _with_progress(workers.each(errand, range(len(pieces))), len(pieces)):
        yield pieces[number], layers


def gather_pieces(
    pieces: Iterable[tuple[Piece, Layers]], contents: Contents, shape: tuple[int, int, int]
) -> list[Layers]:
    """Every layer of each outcome, whole. Draws come first on an axis of their own."""
    draws = max(layer.draws for layer in contents.layers)
    refuse_if_too_large(shape, 8 * len(contents.frames) * (len(contents.layers) + draws))
    found = [Layers() for _ in contents.frames]
    for (window, outcome, draw), layers in pieces:
        for suffix, values in layers.items():
            if suffix not in found[outcome]:
                found[outcome][suffix] = np.empty(shape if draw is None else (draws, *shape), values.dtype)
            cube = found[outcome][suffix] if draw is None else found[outcome][suffix][draw]
            cube[:, *window] = values
    return found


def stitch(layout: Layout, window: Window, of_part: Callable[[int, Window], Layers], dates: int = 1) -> Layers:
    """The layers of a window, from those of its part in each tile's core.

    A part is cut smaller if the `dates` that it is computed from would make it larger than a piece.
    """
    parts = [
        (index, part)
        for index in layout.touching(window)
        for part in _within(window.overlap(layout.core(index)) or window, PIECE_CELLS // dates)
    ]
    if len(parts) == 1:
        return of_part(*parts[0])
    whole = Layers()
    for index, part in parts:
        for suffix, values in of_part(index, part).items():
            if suffix not in whole:
                whole[suffix] = np.empty((len(values), *window.shape), values.dtype)
            whole[suffix][:, *part.relative_to(window)] = values
    return whole


def _within(window: Window, pixels: int) -> list[Window]:
    """Parts of a window that have at most so many pixels."""
    rows, columns = window.shape
    if rows * columns <= max(pixels, 1):
        return [window]
    return [part for half in window.halves(int(columns > rows)) for part in _within(half, pixels)]


def _errand(work: Callable[[int], State], producer: Producer, contents: Contents) -> Errand[State]:
    steps, height, width = contents.axes.shape
    memory = min(PIECE_CELLS, steps * height * width) * (CELL_BYTES + LAYER_BYTES * len(contents.layers))
    return Errand(lambda number, _: work(number), producer.paths, memory, in_threads=True)


def _with_progress(results: Iterator[tuple[int, State]], count: int) -> Iterator[tuple[int, State]]:
    with progress("writing", count) as step:
        for result in results:
            yield result
            step()


def _finish(workers: Workers, folder: Path, tasks: Sequence[Task]) -> None:
    workers.finish(Errand(lambda number, _: tasks[number](), [folder], FINISHING_BYTES), range(len(tasks)))


def run_attributes(run: Run, action: str, level: float, verdict: Verdict | None) -> dict[str, object]:
    """What an output says of the run that it comes from, and of whether to trust it."""
    idle: dict[str, set[str]] = {}
    for section, key in (name.split(".") for name in run.judging_engine.idle_settings):
        idle.setdefault(section, set()).add(key)
    settings = run.config.model_dump_json(include={"model", "mesh", "sampler"}, exclude=idle, exclude_none=True)
    attrs: dict[str, object] = {
        "history": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} {action} by qmgp {version('qmgp')}",
        "qmgp_config": settings,
        "qmgp_level": level,
    }
    if verdict:
        attrs["qmgp_converged"] = "true" if verdict.converged else "false"
        attrs["qmgp_verdict"] = f"{verdict.headline}. {verdict.reason}"
    if verdict and verdict.held_out:
        attrs["qmgp_accuracy"] = " ".join(accuracy.in_a_line(verdict.held_out))
        attrs["qmgp_held_out"] = verdict.held_out
    return attrs
