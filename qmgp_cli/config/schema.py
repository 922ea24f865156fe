"""Every setting, with its default and its documentation."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, ByteSize, Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from qmgp_cli.config.covariates import Covariates
from qmgp_cli.config.input import ONE_OR_MORE, InputConfig, Text
from qmgp_cli.config.section import Section

SMOOTHNESS = {"exponential": 0.5, "matern12": 0.5, "matern32": 1.5, "matern52": 2.5}
"""Matérn's ν for each name of a covariance."""
MOST_CELLS_IN_A_BLOCK = 512
"""A block's cost grows with the cube of its cells, so a larger one is surely a mistake."""
MESH_KEYS = {
    "cubic": ("block", "reference"),
    "nngp": ("neighbors", "ordering"),
    "block-nngp": ("block", "neighbors", "ordering", "partition"),
}
"""The keys that each kind of mesh uses."""


def _ascending(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] >= bounds[1]:
        raise ValueError("give [lowest, highest], with the first below the second")
    return bounds


def _ascending_where_given(bounds: tuple[float | None, float | None]) -> tuple[float | None, float | None]:
    low, high = bounds
    if low is not None and high is not None:
        _ascending((low, high))
    return bounds


def _small_enough(block: tuple[int, int, int]) -> tuple[int, int, int]:
    if block[0] * block[1] * block[2] > MOST_CELLS_IN_A_BLOCK:
        raise ValueError(f"a block may hold {MOST_CELLS_IN_A_BLOCK} cells at most; about 50 is best")
    return block


Share = Annotated[float, Field(ge=0, le=1)]
Bounds = Annotated[tuple[PositiveFloat, PositiveFloat], AfterValidator(_ascending)]
OpenBounds = Annotated[tuple[float | None, float | None], AfterValidator(_ascending_where_given)]
ShareBounds = Annotated[tuple[Share, Share], AfterValidator(_ascending)]
Block = Annotated[tuple[PositiveInt, PositiveInt, PositiveInt], AfterValidator(_small_enough)]


class InverseGamma(Section):
    """An inverse-gamma prior, with density proportional to x^(-shape - 1) exp(-scale / x)."""

    shape: PositiveFloat
    scale: PositiveFloat


class PriorsConfig(Section):
    """The paper preset's priors, in the data's units, metres and days; from the data if unset."""

    variance: InverseGamma | None = Field(
        default=None, description="Inverse-gamma, of the field's variance.", examples=[{"shape": 2, "scale": 0.01}]
    )
    noise: InverseGamma | None = Field(
        default=None, description="The same, of the noise's.", examples=[{"shape": 2, "scale": 0.0001}]
    )
    range: Bounds | None = Field(default=None, description="Bounds of a log-uniform prior.", examples=[[10, 5000]])
    time_range: Bounds | None = Field(default=None, description="The same in time.", examples=[[1, 365]])
    interaction: ShareBounds | None = Field(default=None, description="Bounds of a uniform prior.", examples=[[0, 1]])
    beta_sd: PositiveFloat | None = Field(
        default=None,
        description="Standard deviation of the effect of one standard deviation of a covariate.",
        examples=[1],
    )


class StartConfig(Section):
    """Its starting values, in the same units; estimated if unset."""

    variance: PositiveFloat | None = Field(default=None, description="Of the field.", examples=[0.01])
    noise: PositiveFloat | None = Field(default=None, description="Its variance.", examples=[0.0001])
    range: PositiveFloat | None = Field(default=None, description="In space.", examples=[200])
    time_range: PositiveFloat | None = Field(default=None, description="In time.", examples=[30])
    interaction: Share | None = Field(default=None, description="Of space and time, 0 to 1.", examples=[0.5])


class ModelConfig(Section):
    """What is fitted."""

    preset: Literal["auto", "paper"] = Field(
        default="auto", description="`auto`, the default model, or `paper`, the papers'."
    )
    bounds: OpenBounds | None = Field(
        default=None,
        description="[low, high] of every fill, interval and draw; `null` opens an end. Else from the valid range or "
        "the quantity.",
        examples=[[0, 100]],
    )
    clean: bool = Field(
        default=False,
        description="Replace the observations that cloud, haze or shadow spoils.",
    )
    cloud_effect: Literal["lowers", "raises", "none"] | None = Field(
        default=None,
        description="Cloud `lowers` or `raises` the quantity; `none` turns screening off. Known by name if unset.",
        examples=["lowers"],
    )
    covariance: Literal["exponential", "matern12", "matern32", "matern52"] | None = Field(
        default=None,
        description="In space: matern12 (paper's), matern32 (auto's) or matern52.",
        examples=["matern32"],
    )
    gneiting: Literal["code", "printed"] = Field(
        default="code", description="The paper's equation 13 as its authors' `code` has it, or as `printed`."
    )
    covariates: Covariates = Field(
        default_factory=dict,
        description="For each name, a raster, variable, column or section.",
        examples=[{"elevation": "dem.tif"}],
    )
    varying: Annotated[list[Text], ONE_OR_MORE] = Field(
        default_factory=list,
        description="Covariates whose effect varies in space and, under `paper`, in time.",
        examples=[["elevation"]],
    )
    graph: list[tuple[Text, Text]] | Literal["learn", "ar1", "ar2"] | None = Field(
        default=None,
        description="Edges between outcomes, `learn`, or `ar1` or `ar2` between dates.",
        examples=[[["red", "green"], ["green", "blue"]]],
    )
    max_clique: Annotated[int, Field(ge=2)] = Field(default=3, description="Of a learnt graph.")
    response: bool = Field(default=False, description="Put the graph on the observations, not a latent field.")
    shift: bool = Field(default=False, description="With a graph, sample each outcome's misregistration.")
    priors: PriorsConfig = Field(default_factory=PriorsConfig)
    start: StartConfig = Field(default_factory=StartConfig)

    @property
    def may_screen(self) -> bool:
        """Whether these settings, once the preset is settled, let the model look for cloud that the mask missed."""
        return self.preset != "paper" and self.cloud_effect != "none"

    @property
    def smoothness(self) -> float | None:
        return SMOOTHNESS[self.covariance] if self.covariance else None

    @model_validator(mode="after")
    def _only_covariates_vary(self) -> Self:
        for name in self.varying:
            if name not in self.covariates:
                raise ValueError(f"model.varying names `{name}`, which is no covariate. Add it to model.covariates")
            if self.varying.count(name) > 1:
                raise ValueError(f"model.varying names `{name}` twice. Keep one")
        return self

    @model_validator(mode="after")
    def _its_forms_need_a_graph(self) -> Self:
        if self.response and self.graph is None:
            raise ValueError("model.response is a form of the graphical model. Set model.graph too")
        if self.shift and self.graph is None:
            raise ValueError("model.shift is part of the graphical model. Set model.graph too")
        return self


class MeshConfig(Section):
    """The paper preset's mesh."""

    kind: Literal["cubic", "nngp", "block-nngp"] = Field(
        default="cubic", description="`cubic`, `nngp` or `block-nngp`."
    )
    block: Block | None = Field(
        default=None,
        description="Cells as [time, y, x]. For points and block-nngp, only their product counts.",
        examples=[[1, 8, 8]],
    )
    neighbors: NonNegativeInt | None = Field(
        default=None, description="Parents of a point (nngp: 10) or block (block-nngp: 3).", examples=[10]
    )
    ordering: Literal["coordinate", "random", "maxmin"] | None = Field(
        default=None,
        description="maxmin (nngp's), coordinate (block-nngp's) or random.",
        examples=["maxmin"],
    )
    partition: Literal["kd-tree", "regular"] | None = Field(
        default=None,
        description="Of block-nngp: `kd-tree` (if unset) or `regular`.",
        examples=["regular"],
    )
    reference: Literal["data", "grid"] | None = Field(
        default=None,
        description="Cubic nodes for points: `data` or `grid`. Unset, a lattice is looked for.",
        examples=["grid"],
    )

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        for key in ("block", "neighbors", "ordering", "partition", "reference"):
            if getattr(self, key) is not None and key not in MESH_KEYS[self.kind]:
                raise ValueError(f"mesh.{key} does nothing for mesh.kind={self.kind}. Remove it, or change the kind")
        return self


class SamplerConfig(Section):
    """The paper preset's Markov chains. The default model uses only `seed`."""

    method: Literal["gibbs", "collapsed"] = Field(
        default="gibbs", description="`gibbs` samples the field; `collapsed` integrates it out."
    )
    chains: PositiveInt = Field(default=2, description="Independent chains.")
    warmup: NonNegativeInt | None = Field(
        default=None, description="Iterations discarded. Unset, 150, or fewer once settled.", examples=[20]
    )
    draws: Annotated[int, Field(ge=2)] | None = Field(
        default=None,
        description="Of each chain; raising it extends a run. Unset, 100 to 4,800, until converged.",
        examples=[200],
    )
    thin: PositiveInt | None = Field(default=None, description="Iterations a draw; 1 if unset.", examples=[2])
    keep_field: PositiveInt | None = Field(
        default=None, description="Store the whole field at one draw in so many.", examples=[10]
    )
    seed: NonNegativeInt = Field(default=2020, description="The same seed gives the same numbers.")


class RunConfig(Section):
    """What the run may use."""

    threads: PositiveInt | None = Field(default=None, description="All that the job has if unset.", examples=[4])
    memory: ByteSize | None = Field(
        default=None, description="A cube that needs more is tiled. What is available if unset.", examples=["8GB"]
    )
    checkpoint_seconds: PositiveFloat = Field(default=120, description="Seconds between checkpoints.")
    max_seconds: PositiveFloat | None = Field(
        default=None, description="Checkpoint and exit 75 after so long.", examples=[3300]
    )
    tile: tuple[PositiveInt, PositiveInt] | None = Field(
        default=None, description="Pixels as [y, x]; from `memory` if unset.", examples=[[512, 512]]
    )
    halo: NonNegativeInt = Field(default=32, description="Pixels that a tile reads beyond each side.")
    scheduler: str | None = Field(
        default=None,
        description="Dask's, for the tiles: `local` or an address.",
        examples=["local"],
    )


class OutputConfig(Section):
    """How results are written. A change needs no new fit."""

    order: Literal["input", "tyx"] = Field(
        default="input",
        description="Of NetCDF or zarr dimensions: the `input`'s, or `tyx`, which GDAL needs.",
    )


class Config(Section):
    """All the settings of a run."""

    input: InputConfig = Field(default_factory=InputConfig)
    model: ModelConfig = Field(default_factory=ModelConfig)
    mesh: MeshConfig = Field(default_factory=MeshConfig)
    sampler: SamplerConfig = Field(default_factory=SamplerConfig)
    run: RunConfig = Field(default_factory=RunConfig)
    output: OutputConfig = Field(default_factory=OutputConfig)
