"""The density of a field that is stitched along a graph, factor by factor.

Equation 6 of Dey et al. (2022) divides the cliques' densities by the separators'. That is the product, over the
variables, of p(a variable | its earlier neighbours), which are the factors here.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.models.meshed.mesh.dag import BlockDag
from qmgp_cli.models.meshed.mesh.variables import Family, pairs_of, stitch
from qmgp_cli.models.meshed.sampler.graph import Graph
from qmgp_cli.models.meshed.sampler.prior import MeshedPrior
from qmgp_cli.numerics import Field
from qmgp_cli.numerics.covariance.multivariate import MultivariateMatern

LEAST_EIGENVALUE = 1e-4
"""Of a clique's correlations. Nearer to singular, single precision fails."""
GRAPHS_KEPT = 12


def is_valid(correlation: NDArray, family: Family) -> bool:
    """Whether the correlations among a clique are positive definite."""
    if len(family) <= 2:
        return len(family) == 1 or bool(abs(correlation[family]) < 1 - LEAST_EIGENVALUE)
    return bool(np.linalg.eigvalsh(correlation[np.ix_(family, family)])[0] > LEAST_EIGENVALUE)


class Stitcher:
    """Priors and densities on one mesh, for any graph."""

    def __init__(self, mesh: BlockDag) -> None:
        self.graph = lru_cache(maxsize=GRAPHS_KEPT)(lambda families: Graph(stitch(mesh, families)))

    def prior(
        self, families: tuple[Family, ...], covariance: MultivariateMatern, variables: Family | None = None
    ) -> MeshedPrior:
        """The field's prior. `variables` are the covariance's numbers of those in the families; by default, all."""
        return MeshedPrior(
            self.graph(families), covariance.of(variables or tuple(range(len(families))), pairs_of(families))
        )

    def factors(
        self, families: tuple[Family, ...], covariance: MultivariateMatern, w: Field, variables: Family | None = None
    ) -> NDArray:
        """log p(a variable | its earlier neighbours) for each variable, up to a constant; −∞ if one is undefined."""
        try:
            prior = self.prior(families, covariance, variables)
        except np.linalg.LinAlgError:
            return np.full(len(families), -np.inf)
        e = prior.whiten(w).reshape(len(families), -1)
        log_determinants = prior.log_determinants.reshape(len(families), -1).sum(axis=1)
        return log_determinants - np.einsum("vi,vi->v", e, e, dtype=float) / 2

    def factor(self, family: Family, covariance: MultivariateMatern, w: Field) -> float:
        """One of those alone, at a cost that does not depend on the other variables."""
        count = len(family)
        families = (*((member,) for member in range(count - 1)), tuple(range(count)))
        fields = w.reshape(len(covariance.variance), -1, w.shape[1])[list(family)].reshape(-1, w.shape[1])
        return float(self.factors(families, covariance, fields, family)[-1])

    def alone(self, covariance: MultivariateMatern) -> MeshedPrior:
        """The prior of the variables' fields with no edges between them."""
        return self.prior(tuple((v,) for v in range(len(covariance.variance))), covariance)

    def innovations(self, covariance: MultivariateMatern, w: Field) -> NDArray:
        """[variable, cell]: each variable's field whitened alone, whatever the graph."""
        return self.alone(covariance).whiten(w).reshape(len(covariance.variance), -1)
