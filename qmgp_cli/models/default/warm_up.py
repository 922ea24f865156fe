"""Run as a program, this compiles the default model's two slowest kernels into the cache, by using them on toy data.

On a first run another process does so while the main one compiles the detector's, which it needs sooner.
"""

import gc

import numpy as np

from qmgp_cli.models.default.curves.process import TYPICAL, Nodes, Process
from qmgp_cli.models.default.kernels import kriging, smoother
from qmgp_cli.models.default.spatial.covariance import SpatialCovariance, prior_of_parameters
from qmgp_cli.models.default.spatial.nngp import Effort, ResidualImage, regress

KERNELS = (smoother.run, kriging.choose_parents)


def use_kernels() -> None:
    """In the order that a fit needs them, and with arguments of the same types."""
    zero = np.zeros((1, 1), np.float32)
    nodes = Nodes(np.zeros(1), np.zeros((1, 0)), np.zeros((1, 1), np.intp), zero, zero)
    Process(1.0, TYPICAL, 0, 365.25).smooth(nodes)

    image = ResidualImage(zero, np.ones(1, np.float32), np.zeros((1, kriging.HISTORY), np.float32))
    covariance = SpatialCovariance(prior_of_parameters(has_history=True)[0], (1, 1)).for_kernel()
    turns = np.zeros(1, np.int32)
    regress(image, turns, np.zeros((2, 1, 1), np.int32), covariance, Effort(1, 16, 1), turns[:0])


if __name__ == "__main__":
    gc.disable()  # the compiler makes many objects that last
    use_kernels()
    gc.freeze()
