"""The joint Gaussian posterior of all the layers, as one linear system.

Additive layers mix badly: where there is data only their sum is known, so no layer can move unless another moves
against it. The unknowns are therefore partly centred. With u the sum of the layers above the fine field, and M its
`fine_share`, the unknown is v = w + M u/σ. At data, v is the observation and a move in u is absorbed by w; deep in a
gap, v is w and u moves freely. The coarse field is centred on the maps and the dates in the same way. This does in
one parametrisation what interweaving does with two.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.model.auto.fields import Fields
from qmgp_cli.model.auto.maps import Maps
from qmgp_cli.sampler import images, surfaces
from qmgp_cli.sampler.linear import Vector, largest_eigenvalue
from qmgp_cli.sampler.normals import fill_normal

MAP_STIFFNESS = 2.0
"""That of the other layers. The stiffest direction sets a chain's step, so the maps are slowed until they match."""


class Unknowns(NamedTuple):
    """Views into one vector."""

    fine: NDArray
    """[date, pixel]: v"""
    coarse: NDArray
    """[block, node]"""
    maps: NDArray
    """[map, pixel]"""
    dates: NDArray
    """[date, image of the basis]"""


class LayeredSystem:
    """H for y = dates · basis + loadings · maps + ρ B c + σ w, where `basis` and `loadings` are known.

    For the mean the basis is a constant image. For the spread it also holds the fitted maps, so that the loadings
    are uncertain too: the product of loadings and maps, to first order about the fit.
    """

    def __init__(
        self, fields: Fields, maps: Maps | None, loadings: NDArray, basis: NDArray, date_precisions: NDArray
    ) -> None:
        self.fields, self._maps, self._geometry = fields, maps, fields.geometry
        self._loadings, self._basis = loadings.astype(np.float32), basis
        self._seen = surfaces.alike_in_every_image(~fields.unseen, loadings.shape[1], self._geometry.patch)
        self._smooth_basis = self._geometry.smooth(basis, self._geometry.everywhere(len(basis)))
        self._date_precisions = date_precisions.astype(np.float32)
        self._absorbed = np.divide(fields.coarse_share, fields.rho, where=fields.rho > 0, out=0 * fields.coarse_share)

        dates, pixels = fields.observed.shape
        self._shapes = [(dates, pixels), fields.coarse.shape, (loadings.shape[1], pixels), (dates, len(basis))]
        sizes = [rows * columns for rows, columns in self._shapes]
        normals = [
            sizes[0],
            fields.gap_shapes.normals,
            sizes[1],
            fields.broad.normals,
            maps.normals if maps else 0,
            sizes[3],
        ]
        self.size, self._cuts = sum(sizes), np.cumsum(sizes[:-1])
        self.normals, self._normal_cuts = sum(normals), np.cumsum(normals[:-1])
        self._w, self._e = (np.empty((dates, pixels), np.float32) for _ in range(2))
        self._images = np.vstack([np.zeros((loadings.shape[1], pixels), np.float32), basis])
        self._date_factors = self._factor_dates()
        self._map_gain = (
            math.sqrt(min(1, MAP_STIFFNESS / largest_eigenvalue(_MapsAlone(self, maps), 10))) if maps else 0
        )

    def split(self, x: Vector) -> Unknowns:
        return Unknowns(
            *(part.reshape(shape) for part, shape in zip(np.split(x, self._cuts), self._shapes, strict=True))
        )

    def times(self, x: Vector, out: Vector) -> None:
        unknowns, gradient, fields = self.split(x), self.split(out), self.fields
        coarse = self._synthesise(unknowns, 0, self._w)
        blocks = fields.fine.shape
        fields.fine.prior.whiten(self._w.reshape(blocks), self._e.reshape(blocks))
        fields.fine.prior.whiten_transposed(self._e.reshape(blocks), gradient.fine.reshape(blocks))
        fields.coarse.prior.whiten_transposed(fields.coarse.prior.whiten(coarse), gradient.coarse)
        if self._maps:
            self._maps.precision_times(unknowns.maps, gradient.maps)
        gradient.dates[:] = _each_series(self._date_precisions, unknowns.dates)
        self._centre(gradient)

    def step(self, r: Vector, z: Vector, pull: float, spread: float, out: Vector) -> None:
        gradient, target = self.split(r), self.split(out)
        z_fine, z_gaps, z_coarse, z_broad, z_maps, z_dates = np.split(z, self._normal_cuts)
        self.fields.fine.step(gradient.fine, z_fine, pull, spread, target.fine)
        self.fields.gap_shapes.add_step(gradient.fine, z_gaps, pull, spread, target.fine)
        self.fields.coarse.step(gradient.coarse, z_coarse, pull, spread, target.coarse)
        self.fields.broad.add_step(gradient.coarse, z_broad, pull, spread, target.coarse)
        if self._maps:
            self._maps.step(gradient.maps, z_maps, pull * self._map_gain**2, spread * self._map_gain, target.maps)
        target.dates[:] = images.dense_step(self._date_factors, gradient.dates, z_dates, pull, spread)

    def perturbation(self, rng: np.random.Generator, date_rng: np.random.Generator) -> Vector:
        """b ~ N(0, H), so that H⁻¹ b is an exact, independent draw of the error in the mean."""
        b = np.empty(self.size, np.float32)
        gradient = self.split(b)
        priors = [self.fields.fine.prior, self.fields.coarse.prior, *([self._maps.prior] if self._maps else [])]
        for prior, target in zip(priors, gradient, strict=False):
            blocks = target.reshape(prior.graph.dag.shape)
            prior.whiten_transposed(fill_normal(np.empty_like(blocks), rng), blocks)
        roots = np.linalg.cholesky(self._date_precisions.astype(float))
        gradient.dates[:] = _each_series(roots, date_rng.standard_normal(gradient.dates.shape))
        self._centre(gradient)
        return b

    def start(self, y: NDArray, maps: NDArray, dates: NDArray) -> Vector:
        """The unknowns that reproduce the data y, as a stack, with w zero in the gaps."""
        x = np.zeros(self.size, np.float32)
        unknowns = self.split(x)
        unknowns.maps[:], unknowns.dates[:] = maps, dates
        self._synthesise(unknowns, 0, self._w)
        unknowns.fine[:] = np.where(self.fields.observed, y / self.fields.sigma, -self._w)
        return x

    def total(self, x: Vector) -> NDArray[np.float32]:
        """The sum of all layers over σ, as a stack. Valid until the system is next used."""
        self._synthesise(self.split(x), 1, self._w)
        return self._w

    def _synthesise(self, unknowns: Unknowns, whole: float, out: NDArray) -> NDArray:
        """out = v + (whole − M) u/σ: w for 0, and the sum of all layers for 1. Returns the coarse field c."""
        fields, order = self.fields, self.fields.nodes
        self._images[: len(unknowns.maps)] = unknowns.maps
        coefficients, averages = np.hstack([self._loadings, unknowns.dates]), self._smooth_basis
        if self._maps:
            averages = np.vstack([self._geometry.smooth(unknowns.maps, self._seen), averages])
        coarse = unknowns.coarse - order.to_blocks(self._absorbed * (coefficients @ averages))
        nodes = order.to_cube(coarse) * (fields.rho / fields.sigma)[..., None]
        images.synthesise(
            unknowns.fine,
            fields.fine_share,
            whole,
            coefficients / fields.sigma,
            self._images,
            nodes,
            self._geometry.patch,
            out,
        )
        return coarse

    def _centre(self, gradient: Unknowns) -> None:
        """Turn gradients with respect to the layers into gradients with respect to the unknowns, in place."""
        fields, geometry = self.fields, self._geometry
        onto_dates, onto_nodes = images.analyse(
            gradient.fine,
            fields.fine_share,
            self._loadings / fields.sigma,
            self._basis,
            geometry.patch,
            geometry.nodes.pixels,
            gradient.maps,
        )
        gradient.coarse[:] -= fields.nodes.to_blocks(onto_nodes * (fields.rho / fields.sigma)[..., None])
        absorbed = self._absorbed * fields.nodes.to_cube(gradient.coarse).reshape(self._absorbed.shape)
        gradient.dates[:] -= onto_dates / fields.sigma + absorbed @ self._smooth_basis.T
        if self._maps:
            geometry.add_smooth_transposed(-self._loadings.T @ absorbed, self._seen, gradient.maps)

    def _factor_dates(self) -> NDArray[np.float32]:
        """F with F Fᵀ the inverse of each date's diagonal block of H, found by probing H."""
        count, size = self._shapes[3]
        linked = self.fields.linked
        blocks = np.einsum("jtt->tj", self._date_precisions)[:, :, None] * np.eye(size)
        x, product = (np.zeros(self.size, np.float32) for _ in range(2))
        probe, response = self.split(x).dates, self.split(product).dates
        # Neighbouring dates are coupled only if the fields are linked in time; then they are probed in turn.
        for dates in (slice(0, count, 2), slice(1, count, 2)) if linked else (slice(count),):
            for j in range(size):
                probe[dates, j] = 1
                self.times(x, product)
                blocks[dates, :, j] += (response - _each_series(self._date_precisions, probe))[dates]
                probe[dates, j] = 0
        values, vectors = np.linalg.eigh(blocks + blocks.swapaxes(1, 2))
        return np.ascontiguousarray(
            vectors / np.sqrt(np.maximum(values, 1e-7 * values[:, -1:]) / 2)[:, None], np.float32
        )


class _MapsAlone:
    """The maps' diagonal block of a system."""

    def __init__(self, system: LayeredSystem, maps: Maps) -> None:
        self._system, self._maps = system, maps
        self._probe, self._response = (np.zeros(system.size, np.float32) for _ in range(2))
        self._shape = system.split(self._probe).maps.shape
        self.size, self.normals = math.prod(self._shape), maps.normals

    def times(self, x: Vector, out: Vector) -> None:
        self._system.split(self._probe).maps[:] = x.reshape(self._shape)
        self._system.times(self._probe, self._response)
        out[:] = self._system.split(self._response).maps.ravel()

    def step(self, r: Vector, z: Vector, pull: float, spread: float, out: Vector) -> None:
        self._maps.step(r.reshape(self._shape), z, pull, spread, out.reshape(self._shape))


def _each_series(matrices: NDArray, columns: NDArray) -> NDArray:
    """[series, date, date] times [date, series], one series at a time."""
    return (matrices @ columns.T[..., None])[..., 0].T
