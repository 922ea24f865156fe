"""The graph over a cube's dates."""

import numpy as np
import pytest

from qmgp_cli.models.meshed.graphical.dates import autoregressive_graph


def test_the_clear_dates_on_either_side_of_clouded_ones_are_joined():
    graph = autoregressive_graph(np.array([0.1, 1, 0.6, 0.05, 0, 1, 1]), order=1)
    assert graph.edges == {(t, t + 1) for t in range(6)} | {(2, 4), (2, 5)}


@pytest.mark.parametrize("order", [1, 2])
def test_any_clouds_leave_it_decomposable_with_small_cliques(order, rng):
    for seen in rng.random((200, 12)):
        graph = autoregressive_graph(seen, order)
        assert graph.is_decomposable
        assert graph.largest_clique <= 2 * order + 1
