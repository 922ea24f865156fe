"""The fine and the coarse field given the pattern of gaps: the part of the posterior that needs heavy factoring."""

import numpy as np
from numpy.typing import NDArray

from qmgp_cli.model.auto.broad import BroadShapes
from qmgp_cli.model.auto.gap_shapes import GapShapes
from qmgp_cli.model.auto.geometry import Geometry, field_prior, remembers
from qmgp_cli.model.auto.node_order import NodeOrder
from qmgp_cli.model.auto.scales import Scales
from qmgp_cli.sampler.field import FieldSystem


class Fields:
    """Both fields, and how much of a change in the layers above them each would absorb.

    The noise is part of the fine field's covariance, so observed cells pin the sum of the layers exactly.
    """

    def __init__(self, geometry: Geometry, scales: Scales, observed: NDArray[np.bool_]) -> None:
        self.geometry, self.scales = geometry, scales
        self.linked = any(remembers(field, geometry.nodes) for field in (scales.fine, scales.coarse))
        self.observed = geometry.to_stack(observed, False)
        self.sigma = scales.fine_by_date.astype(np.float32)[:, None]
        self.rho = scales.coarse_by_date.astype(np.float32)[:, None]

        prior = field_prior(geometry.pixels, scales.fine)
        pins = geometry.pixels.to_blocks(np.where(observed, np.float32(np.inf), np.float32(0)), np.inf)
        self.fine = FieldSystem(prior, pins)
        share = self.fine.data_share()
        self.gap_shapes = GapShapes(prior, geometry, 1 - share)
        self.fine_share = share.reshape(self.observed.shape)
        """M: 1 at observed cells, fading to 0 inside gaps."""
        # At a pixel never observed the maps are free, and centring on them would only tie them down.
        self.unseen = geometry.to_stack(np.array([~observed.any(axis=0)]), True)[0]
        self.fine_share[:, self.unseen] = 0

        # What the data says about a node, through the fine field, lumped onto the diagonal.
        felt = self.fine_share * (self.rho / self.sigma)
        felt *= np.abs(prior.precision_times(felt.reshape(pins.shape))).reshape(felt.shape)
        self.node_information = np.maximum(geometry.onto_nodes(felt), 0)
        self.nodes = NodeOrder(geometry.node_tiling(scales.coarse))
        self.coarse = FieldSystem(
            field_prior(self.nodes.tiling, scales.coarse), self.nodes.to_blocks(self.node_information)
        )
        self.broad = BroadShapes(self.coarse, self.nodes)
        self.coarse_share = self.nodes.to_cube(self.coarse.data_share()).reshape(len(felt), -1)
        """The same as M, at the nodes."""
