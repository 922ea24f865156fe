"""Several outcomes, graphs and the collapsed sampler, from a cube to its fill."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import qmgp_cli
from qmgp_cli import InputError
from qmgp_cli.pages.report import figures
from tests import dags
from tests.cubes import clouded_landscape, labelled, rms
from tests.jobs import assert_same, fitted, numbers
from tests.workflow.fit.test_resume import repeat_until_done, stop_every

SIDE = 10
CLOUD = np.s_[2:8, 2:8]
POINTS = 10.0 * np.indices((SIDE, SIDE)).reshape(2, -1).T
BRIEF = {"sampler": {"chains": 1, "warmup": 2, "draws": 3, "thin": 1}}
LONGER = {"sampler": {"chains": 1, "warmup": 40, "draws": 40}, "model.covariance": "exponential"}


def chain_of_images(*correlations):
    """Exponential fields, each correlated with the one before as given, under a little noise."""
    rng = np.random.default_rng(5)
    fields = rng.standard_normal((len(correlations) + 1, SIDE**2))
    for index, rho in enumerate(correlations, 1):
        fields[index] = rho * fields[index - 1] + np.sqrt(1 - rho**2) * fields[index]
    fields = fields @ np.linalg.cholesky(dags.exponential_matrix(POINTS, 15)).T
    return (fields + 0.05 * rng.standard_normal(fields.shape)).reshape(-1, SIDE, SIDE)


def clouded(images):
    images = images.copy()
    images[1][CLOUD] = np.nan
    return images


def bands(images):
    """As outcomes a, b, c… of one date, and the setting that names them."""
    data = xr.Dataset({name: labelled(image[None]) for name, image in zip("abcd", images, strict=False)})
    return data, {"input.variable": list(data)}


def assert_fills(mean, sd, truth, error):
    """The cloud is filled to within `error`, and the sd says so."""
    errors = (mean.values - truth)[CLOUD]
    sd = sd.values[CLOUD]
    assert rms(errors) < error
    assert 0.6 < rms(errors / sd) < 1.4


def means_of(run):
    return {name: found["mean"] for name, found in qmgp_cli.diagnose(run)["parameters"].items()}


def two_bands(shape, seed=0):
    """The second follows the first but for a part of its own, and only the second has clouds."""
    cube, first = clouded_landscape(shape, seed=seed)
    second = 0.1 + 0.6 * first + 0.15 * clouded_landscape(shape, seed=seed + 1)[1]
    return xr.Dataset({"a": labelled(first), "b": labelled(np.where(cube.isnull(), np.nan, second))}), second


@pytest.mark.parametrize("response", [False, True], ids=["latent", "response"])
def test_an_outcome_is_filled_from_its_neighbour_in_the_graph(response, tmp_path):
    truth = chain_of_images(-0.95) * [[[1]], [[10]]]
    data, settings = bands(clouded(truth))
    settings |= LONGER | {"model.graph": [["a", "b"]], "model.response": response}
    run = qmgp_cli.fit(data, tmp_path / "run.zarr", settings)
    fill = qmgp_cli.predict(run)
    assert_fills(fill.b[0], fill.b_sd[0], truth[1], 4.5)  # alone it would be about 9
    (edge,) = qmgp_cli.diagnose(run)["edges"]
    assert (edge["between"], edge["probability"]) == (["a", "b"], 1)
    assert edge["correlation"] == pytest.approx(-0.95, abs=0.05)


@pytest.mark.parametrize(
    ("graph", "edges"), [("ar1", ["1 2", "2 3", "3 4"]), ("ar2", ["1 2", "1 3", "2 3", "2 4", "3 4"])]
)
def test_each_date_has_its_own_variance_and_autocorrelation(graph, edges, tmp_path):
    truth = chain_of_images(0.95, 0.9, -0.7) * np.array([1, 1, 1, 3])[:, None, None]
    run = qmgp_cli.fit(labelled(clouded(truth)).rename("v"), tmp_path / "run.zarr", LONGER | {"model.graph": graph})
    fill = qmgp_cli.predict(run)
    means = means_of(run)
    assert_fills(fill.v[1], fill.v_sd[1], truth[1], 0.4)
    found = {name: value for name, value in means.items() if name.startswith("correlation")}
    assert set(found) == {"correlation[date {}, date {}]".format(*edge.split()) for edge in edges}
    assert found["correlation[date 1, date 2]"] == pytest.approx(0.95, abs=0.06)
    assert found["correlation[date 3, date 4]"] == pytest.approx(-0.7, abs=0.15)
    assert 4 < means["variance[date 4]"] / means["variance[date 1]"] < 16


@pytest.mark.parametrize("as_table", [False, True], ids=["raster", "table"])
def test_a_shift_between_two_bands_is_found_in_metres(as_table, tmp_path, rng):
    """The second band shows each thing 14 m further along the rows, and 6 m back along the columns."""
    points = rng.uniform(0, 120, (144, 2)) if as_table else 10.0 * np.indices((12, 12)).reshape(2, -1).T
    shift = np.array([[0, 0], [14.0, -6]])
    own = np.ones(2), np.full(2, 30.0), np.full(2, 1.5), np.array([[1, 0.9], [0.9, 1]]), np.full(2, 0.002)
    a, b = (np.linalg.cholesky(dags.multivariate_matern(points, *own, shift)) @ rng.standard_normal(288)).reshape(2, -1)
    data, settings = bands([a.reshape(12, 12), b.reshape(12, 12)])
    if as_table:
        data = tmp_path / "points.csv"
        np.savetxt(data, np.column_stack([points + 1000, a, b]), delimiter=",", header="y,x,a,b", comments="")
    settings |= LONGER | {"model.graph": [["a", "b"]], "model.shift": True, "model.covariance": "matern32"}
    found = qmgp_cli.diagnose(qmgp_cli.fit(data, tmp_path / "run.zarr", settings))["parameters"]
    names = ("shift_y[b]", "shift_x[b]") if as_table else ("shift_rows[b]", "shift_columns[b]")
    assert [found[name]["mean"] for name in names] == pytest.approx(shift[1], abs=1.5)


def test_an_empty_date_does_not_override_the_prior_of_the_coefficients(tmp_path):
    images = chain_of_images(0.9)[:, :4, :4]
    images[1] = np.nan
    settings = BRIEF | {"model.graph": "ar1", "model.priors.beta_sd": 1e-4}
    run = qmgp_cli.fit(labelled(images).rename("v"), tmp_path / "run.zarr", settings)
    assert means_of(run)["beta[date 2: intercept]"] == pytest.approx(images[0].mean(), abs=1e-3)


def test_diagnose_reports_and_draws_a_learnt_graph(tmp_path):
    data, settings = bands(chain_of_images(0.8, -0.8, 0))
    run = qmgp_cli.fit(data, tmp_path / "run.zarr", settings | LONGER | {"model.graph": "learn"})
    findings = qmgp_cli.diagnose(run, tmp_path / "report.html")
    edges = {"".join(edge["between"]): edge for edge in findings["edges"]}
    assert set(list(edges)[:2]) == {name for name, edge in edges.items() if edge["probability"] > 0.9} == {"ab", "bc"}
    assert [edges[name]["correlation"] for name in ("ab", "bc")] == pytest.approx([0.8, -0.8], abs=0.12)
    assert "a and b" in (tmp_path / "report.html").read_text()
    lines = dict(zip(edges, figures.graph(findings, None).axes[0].lines, strict=True))
    assert (lines["ab"].get_color(), lines["bc"].get_color()) == (figures.BLUE, figures.ORANGE)
    assert [line.get_linewidth() for line in lines.values()] == [4 * edge["probability"] for edge in edges.values()]


def test_the_chord_of_a_ring_is_reported(tmp_path, caplog):
    data, settings = bands(chain_of_images(0, 0, 0)[:, :4, :4])
    settings |= BRIEF | {"model.graph": [["a", "b"], ["b", "c"], ["c", "d"], ["d", "a"]]}
    findings = qmgp_cli.diagnose(qmgp_cli.fit(data, tmp_path / "run.zarr", settings))
    assert "these edges were added: [b, d]." in caplog.text
    assert [edge["between"] for edge in findings["edges"] if edge["added"]] == [["b", "d"]]
    assert qmgp_cli.inspect(data, settings)["added_edges"] == [["b", "d"]]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model.graph": [["a", "z"]]}, "must join two of the outcomes: a, b"),
        ({"model.graph": [["a", "a"]]}, "must join two"),
        ({"model.graph": "ar1"}, "dates of one raster variable"),
        ({"model.graph": "learn", "input.variable": "a"}, "ties several outcomes"),
        ({"model.graph": "learn", "sampler.method": "collapsed"}, "cannot be combined"),
    ],
)
def test_a_graph_that_cannot_work_is_refused(settings, message):
    data, names = bands(chain_of_images(0))
    with pytest.raises(InputError, match=message):
        qmgp_cli.fill(data, settings=names | settings)


def test_the_default_joint_fill_beats_the_lone_one_and_covers_the_truth():
    held = []
    for seed in range(0, 8, 2):  # the coverage of one such cube is off by two points
        data, truth = two_bands((5, 20, 20), seed)
        joint, alone = (qmgp_cli.fill(data, settings={"input.variable": names}) for names in (["a", "b"], "b"))
        gaps = data.b.isnull().values
        assert rms((joint.b - truth).values[gaps]) < 0.5 * rms((alone.b - truth).values[gaps])
        np.testing.assert_array_equal(joint.a, data.a)
        held.append(((joint.b_lower <= truth) & (truth <= joint.b_upper)).values[gaps].mean())
    assert 0.93 < np.mean(held) < 0.98


@pytest.mark.parametrize(
    ("settings", "steps"),
    [
        ({"input.variable": "b", "mesh.kind": "nngp", "sampler.method": "collapsed"}, 6),
        ({"input.variable": ["a", "b"], "model.graph": "learn"}, 6),
        ({"input.variable": ["a", "b"], "model.preset": "paper"}, 6),
    ],
    ids=["collapsed", "graphical", "joint"],
)
def test_stops_change_no_number(settings, steps, tmp_path, monkeypatch):
    data = two_bands((3, 10, 10))[0]
    settings = settings | {"sampler": BRIEF["sampler"] | {"draws": 8}}
    expected = fitted(data, tmp_path / "unbroken.zarr", settings)
    with monkeypatch.context() as patch:
        stop_every(steps, patch)
        assert repeat_until_done(data, tmp_path / "run.zarr", settings) > 1
    assert_same(numbers(tmp_path / "run.zarr"), expected)


@pytest.mark.parametrize(("config", "case"), [("nngp.yaml", "NNGP"), ("dates.yaml", "lattice")])
def test_the_shipped_configs_read_the_samples(config, case):
    assert case in qmgp_cli.inspect(Path(__file__).parents[2] / "configs" / config)["mesh"]["case"]
