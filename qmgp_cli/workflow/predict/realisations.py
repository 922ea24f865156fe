"""Joint draws of every tile, kept on disk until they are blended."""

from qmgp_cli.store import Record, Records, WritableRecords
from qmgp_cli.workflow.fit.fitted import FittedTile, tile_errand
from qmgp_cli.workflow.inputs.cubes import of_outcome
from qmgp_cli.workflow.predict.blending import Reader, tile_mean
from qmgp_cli.workflow.run import Run
from qmgp_cli.workflow.runtime.progress import progress
from qmgp_cli.workflow.runtime.resources import release_memory
from qmgp_cli.workflow.runtime.stopping import Stopper
from qmgp_cli.workflow.runtime.workers import Workers


def draw_errors(run: Run, results: list[Record], count: int, drawn: WritableRecords, workers: Workers) -> None:
    """Save each tile's first `count` draws, less its mean, but for those that an earlier run has saved."""

    def draw_tile(index: int, stopper: Stopper) -> None:
        missing = [draw for draw in range(count) if drawn.open(f"{index}-{draw}") is None]
        if not missing:
            return
        tile = FittedTile(run, index)
        means = [tile_mean(run, results[index], index, outcome) for outcome in range(len(run.frames))]
        for draw in missing:
            stopper.note_new_work()
            cubes = zip(tile.realisation(draw), means, strict=True)
            errors = {of_outcome("error", outcome): cube - mean for outcome, (cube, mean) in enumerate(cubes)}
            with stopper.uninterrupted():
                drawn.save(f"{index}-{draw}", errors, replace=False)
            stopper.note_saved()
        del tile, means
        release_memory()

    tiles = [index for index in workers.every(len(results)) if results[index].names]
    with progress("realisations", len(tiles)) as step:
        workers.finish(tile_errand(run, draw_tile, drawn.folder.parent), tiles, step)


def reader_of_errors(drawn: Records, draw: int, outcome: int) -> Reader:
    """What `draw_errors` saved of one draw."""
    return lambda tile, region: drawn.require(f"{tile}-{draw}").read(of_outcome("error", outcome), region)
