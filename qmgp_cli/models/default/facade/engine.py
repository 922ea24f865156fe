"""The default model as the workflow sees it."""

import logging
from collections.abc import Mapping

from qmgp_cli.config.schema import PriorsConfig, StartConfig
from qmgp_cli.errors import InputError
from qmgp_cli.models.checkpointer import Checkpointer, Saved, part_of
from qmgp_cli.models.default import warm_up
from qmgp_cli.models.default.cloud import is_screened, knows_direction
from qmgp_cli.models.default.facade.costs import DefaultCosts
from qmgp_cli.models.default.facade.model import DefaultModel
from qmgp_cli.models.default.facade.verdict import DefaultAssessment
from qmgp_cli.models.default.stages import Stages, estimate_shared
from qmgp_cli.models.interface import Engine, RunEvidence, Workload
from qmgp_cli.models.scene import Scene, Tile
from qmgp_cli.numerics import State
from qmgp_cli.numerics.compiler.jit import awaits_caching

log = logging.getLogger(__name__)


class DefaultEngine(Engine):
    """Estimates its parameters once, and then solves each date exactly. `Engine` documents the methods."""

    holds_estimates = True
    adds_dates = True
    skips_masked_cells = True
    uses_auxiliaries = True

    @property
    def idle_settings(self) -> Mapping[str, str]:
        of_chains = (f"sampler.{key}" for key in ("method", "chains", "warmup", "draws", "thin", "keep_field"))
        return {
            **dict.fromkeys(of_chains, "the default model is exact and runs no Markov chain"),
            **dict.fromkeys(("mesh.kind", "mesh.block"), "the default model's mesh is of nearest neighbours"),
            "model.gneiting": "the default model has a covariance of its own",
            "model.max_clique": "no graph is learnt",
        }

    def check(self, outcomes: list[str], is_table: bool) -> None:
        model = self.config.model
        if model.priors != PriorsConfig() or model.start != StartConfig():
            raise InputError(
                "model.priors and model.start belong to the paper's model. Remove them, or set model.preset=paper."
            )
        if self.config.mesh.reference:
            raise InputError("mesh.reference: is for point data; a raster's reference set is its own grid. Remove it.")

    def costs(self, workload: Workload) -> DefaultCosts:
        return DefaultCosts(workload, len(self.config.model.covariates))

    def warm_up(self) -> str | None:
        return warm_up.__name__ if any(map(awaits_caching, warm_up.KERNELS)) else None

    def estimate_shared(self, scenes: list[Scene]) -> State:
        return estimate_shared(scenes, self.config)

    def check_cleaning(self, scenes: list[Scene], shared: State) -> None:
        cloud = part_of(shared, "cloud:")
        if not knows_direction(cloud):
            raise InputError(
                f"--clean: which way cloud moves `{scenes[0].name}` is unknown. Set model.cloud_effect to lowers or "
                "raises."
            )
        if not is_screened(cloud):
            log.warning(
                "--clean: there are too few dates or pixels to tell cloud from the ground. Nothing is replaced."
            )

    def model(
        self, scenes: list[Scene], shared: State, tiles: list[Tile], checkpointer: Checkpointer, saved: Saved
    ) -> DefaultModel:
        return DefaultModel(Stages(scenes, shared, tiles, self.config, checkpointer))

    def assess(self, evidence: RunEvidence) -> DefaultAssessment:
        return DefaultAssessment(evidence, self.config.model.clean)
