"""From a config to one of the papers' models, and to its mesh."""

from dataclasses import replace

import numpy as np

from qmgp_cli.config import Config
from qmgp_cli.errors import InputError
from qmgp_cli.models.checkpointer import Checkpointer
from qmgp_cli.models.meshed.chains.protocols import ChainModel
from qmgp_cli.models.meshed.graphical.dates import DateGraphModel, autoregressive_graph
from qmgp_cli.models.meshed.graphical.model import GraphicalModel
from qmgp_cli.models.meshed.mesh.cubic import BlockGrid
from qmgp_cli.models.meshed.mesh.variables import VariableGraph
from qmgp_cli.models.meshed.paper.model import PaperModel
from qmgp_cli.models.meshed.paper.support import BlockedLattice, Support, lattice_sites, support_of_rows
from qmgp_cli.models.meshed.paper.units import Units
from qmgp_cli.models.scene import Outcome, Scene, Tile
from qmgp_cli.numerics.lattice import Lattice
from qmgp_cli.numerics.sites import Sites

AUTOREGRESSIVE = {"ar1": 1, "ar2": 2}


def added_edges(config: Config, outcomes: list[str]) -> list[tuple[str, str]]:
    """The edges that make the config's graph decomposable."""
    if not isinstance(config.model.graph, list):
        return []
    graph = _listed_graph(config.model.graph, outcomes)
    return [(outcomes[first], outcomes[second]) for first, second in sorted(graph.triangulated().edges - graph.edges)]


def count_components(config: Config, outcomes: int) -> int:
    """How many values the paper's field has at a place."""
    return outcomes * (1 + len(config.model.varying))


def choose_block_grid(config: Config, lattice: Lattice, outcomes: int = 1) -> BlockGrid:
    """The blocks of the papers' cubic mesh: of about 50 values, unless `mesh.block` says otherwise."""
    dates, height, width = lattice.shape
    is_image = dates == 1
    components = count_components(config, outcomes)
    if config.model.graph is not None:
        block = (1, 5, 5) if is_image else (1, 4, 4)
    elif is_image:
        block = (1, 8, 8) if components == 1 else (1, 5, 5)
    else:
        block = (3, 4, 4) if components == 1 else (2, 4, 4) if components == 2 else (2, 3, 3)
    time, rows, columns = config.mesh.block or block
    return BlockGrid(lattice, (1 if is_image else min(time, dates), min(rows, height), min(columns, width)))


def choose_support(config: Config, lattice: Lattice, sites: Sites | None, outcomes: int) -> Support:
    """The mesh over a table's `sites`, or else on a raster's `lattice`."""
    if sites is not None:
        return support_of_rows(sites, config.mesh, count_components(config, outcomes))
    if autoregressive_order(config):
        lattice = replace(lattice, days=lattice.days[:1])
    if config.mesh.kind == "cubic":
        return BlockedLattice(choose_block_grid(config, lattice, outcomes))
    return support_of_rows(lattice_sites(lattice), config.mesh, count_components(config, outcomes))


def build_chain_model(config: Config, scenes: list[Scene], tiles: list[Tile], checkpointer: Checkpointer) -> ChainModel:
    """One of the papers' models, for a tile."""
    support = choose_support(config, tiles[0].lattice, tiles[0].sites, len(scenes))
    if autoregressive_order(config):
        return _build_over_dates(config, scenes[0], tiles[0], support, checkpointer)
    return build_regression(config, scenes, tiles, support, checkpointer)


def build_regression(
    config: Config, scenes: list[Scene], tiles: list[Tile], support: Support, checkpointer: Checkpointer
) -> ChainModel:
    """One of the papers' models, on the mesh `support`."""
    values = np.stack([tile.values for tile in tiles])
    covariates = tiles[0].covariates
    units = Units([scene.outcome for scene in scenes], scenes[0].design)
    edges = config.model.graph
    if edges is None:
        return PaperModel(values, covariates, units, support, config, checkpointer)
    graph = (
        _listed_graph(edges, [outcome.name for outcome in units.outcomes]).triangulated()
        if isinstance(edges, list)
        else None
    )
    return GraphicalModel(values, covariates, units, support, graph, config, checkpointer)


def _build_over_dates(
    config: Config, scene: Scene, tile: Tile, support: Support, checkpointer: Checkpointer
) -> ChainModel:
    """The graphical model with each date as an outcome, tied to the dates just before it."""
    if any(len(cube) > 1 for cube in tile.covariates.values()):
        raise InputError("model.graph: over dates it takes only covariates that do not change with time.")
    dates = [Outcome(f"date {t + 1}", scene.centre, scene.scale) for t in range(len(tile.lattice.days))]
    graph = autoregressive_graph(np.isfinite(tile.values).mean(axis=(1, 2)), autoregressive_order(config))
    units = Units(dates, scene.design)
    images = GraphicalModel(tile.values[:, None], tile.covariates, units, support, graph, config, checkpointer)
    return DateGraphModel(images, tile.lattice.days)


def autoregressive_order(config: Config) -> int:
    """To how many dates before it the graph ties each date; 0 if it is no graph over dates."""
    return AUTOREGRESSIVE.get(config.model.graph, 0) if isinstance(config.model.graph, str) else 0


def _listed_graph(edges: list[tuple[str, str]], outcomes: list[str]) -> VariableGraph:
    number = {name.casefold(): index for index, name in enumerate(outcomes)}
    number |= {name: index for index, name in enumerate(outcomes)}
    pairs = set()
    for edge in edges:
        ends = [number.get(name, number.get(name.casefold(), -1)) for name in edge]
        if min(ends) < 0 or ends[0] == ends[1]:
            raise InputError(f"model.graph: [{', '.join(edge)}] must join two of the outcomes: {', '.join(outcomes)}.")
        pairs.add((min(ends), max(ends)))
    return VariableGraph(len(outcomes), frozenset(pairs))
