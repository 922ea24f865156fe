"""A block DAG compiled into the stencils and batches that the kernels walk. Nothing here depends on parameters."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.meshed.mesh.dag import NO_PARENT, BlockDag, number_distinct
from qmgp_cli.models.meshed.sampler.kernels.batches import batch_by
from qmgp_cli.models.meshed.sampler.kernels.filtering import Generations
from qmgp_cli.models.meshed.sampler.kernels.products import FIRST_LOWER, LAST_UPPER
from qmgp_cli.models.meshed.sampler.kernels.stencil import Stencil


class Graph:
    """The sparsity of A, where e = A w is standard normal.

    `rows` links each block to its parents and then itself; its kinds are the prototypes. `columns` links each block
    to itself and then its children; its kinds are the distinct Markov blankets.
    """

    def __init__(self, dag: BlockDag) -> None:
        self.dag = dag
        family = np.hstack([dag.parents, np.arange(dag.blocks, dtype=np.int32)[:, None]])
        present = family != NO_PARENT
        family_sizes = present.sum(axis=1)
        prototype_sizes = np.zeros(dag.prototypes, np.int64)
        prototype_sizes[dag.prototype] = family_sizes
        self.rows = Stencil(family[present], _starts(family_sizes), dag.prototype, _starts(prototype_sizes), LAST_UPPER)
        self.row_batches = batch_by(self.rows.kind)

        child = np.repeat(np.arange(dag.blocks, dtype=np.int32), family_sizes)
        matrix = self.rows.kind_starts[dag.prototype[child]] + _rank(family_sizes)
        by_column = np.lexsort((self.rows.links != child, self.rows.links))
        column_sizes = np.bincount(self.rows.links, minlength=dag.blocks)
        blankets = np.full((dag.blocks, column_sizes.max()), -1)
        blankets[self.rows.links[by_column], _rank(column_sizes)] = matrix[by_column]
        kind, examples = number_distinct(blankets)
        self.columns = Stencil(
            child[by_column], _starts(column_sizes), kind, _starts(column_sizes[examples]), FIRST_LOWER
        )
        self.column_batches = batch_by(kind)
        self.column_sources = blankets[examples][blankets[examples] >= 0]
        """For each matrix of `columns`, the matrix of `rows` that it is the transpose of."""

    @cached_property
    def generations(self) -> tuple[Generations, Generations]:
        """The blocks in the order of the DAG, batched for `rows` and for `columns`."""
        return Generations.of(self.rows, 1), Generations.of(self.rows, 1, self.columns.kind)


def _starts(sizes: NDArray) -> NDArray[np.int64]:
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def _rank(sizes: NDArray) -> NDArray[np.int64]:
    """0, 1, 2… within each of consecutive groups."""
    return np.arange(sizes.sum()) - np.repeat(_starts(sizes)[:-1], sizes)
