"""`diagnose` and `posterior` on real, tiny runs."""

import json
import shutil
from html.parser import HTMLParser

import arviz_stats
import numpy as np
import pytest

import qmgp_cli
from qmgp_cli.io import Window
from qmgp_cli.models.default.facade.published import PublishedOutcome
from qmgp_cli.workflow.assess.rasters import read_view
from qmgp_cli.workflow.fit.writable import WritableRun
from qmgp_cli.workflow.run import Run
from tests.cubes import SHORT_CHAINS, clouded_landscape, labelled

NAME = "a<script> & $b"
SETTINGS = {"model.cloud_effect": "lowers"}
CLEAR_DATE = 1
HAZY_DATE = 6


@pytest.fixture(scope="module")
def cube():
    cube, truth = clouded_landscape((12, 16, 20))
    cube[CLEAR_DATE] = truth[CLEAR_DATE]
    lumps = 0.24 * np.outer(np.sin(np.arange(16) / 2), np.cos(np.arange(20) / 3))
    cube[HAZY_DATE] = (0.3 + lumps) * truth[HAZY_DATE]
    return cube.rename(NAME)


@pytest.fixture(scope="module")
def sound(cube, tmp_path_factory):
    return qmgp_cli.fit(cube, tmp_path_factory.mktemp("runs") / "<i>.zarr", SETTINGS)


@pytest.fixture(scope="module")
def sampled(cube, tmp_path_factory):
    settings = {"model.preset": "paper", "sampler": {"warmup": 20, "draws": 40}}
    return qmgp_cli.fit(cube, tmp_path_factory.mktemp("runs") / "paper.zarr", settings)


@pytest.fixture
def copy(sampled, tmp_path):
    return shutil.copytree(sampled, tmp_path / "copy.zarr")


def test_a_default_run_is_judged_on_its_gaps_and_has_no_figure_of_a_chain(cube, sound):
    findings = json.loads(json.dumps(qmgp_cli.diagnose(sound), allow_nan=False))
    assert findings["converged"]
    assert f"All {int(cube.isnull().sum()):,} gaps" in findings["verdict"]["reason"]
    assert not any(findings[key] for key in ("groups", "parameters", "field", "waic", "lpml", "acceptance_rate"))
    assert findings["fixed"]["range[spatial 1]"]["unit"] == "m"
    assert findings["sampler"]["independent"]
    assert 0 < findings["sd_error"] < 0.07
    assert "error" not in findings["verdict"]["reason"]
    assert sum(findings["variance_shares"].values()) == pytest.approx(1)
    with pytest.raises(qmgp_cli.InputError, match="samples none"):
        qmgp_cli.posterior(sound)


@pytest.mark.parametrize(("layer", "value"), [("mean", np.nan), ("sd", 0)])
def test_a_gap_without_a_value_or_an_interval_fails_the_default_model(cube, tmp_path, monkeypatch, layer, value):
    gap = tuple(np.argwhere(cube.isnull().values)[0])
    fit = PublishedOutcome.fit

    def fit_badly(*arguments):
        fill, sd_error = fit(*arguments)
        getattr(fill, layer)[gap] = value
        return fill, sd_error

    monkeypatch.setattr(PublishedOutcome, "fit", fit_badly)
    findings = qmgp_cli.diagnose(qmgp_cli.fit(cube, tmp_path / "run.zarr", SETTINGS))
    assert not findings["converged"]
    assert "no value, or no interval" in findings["verdict"]["reason"]


def test_a_hazy_date_is_named_once_with_the_flag_that_mends_it(cube, sound, tmp_path, caplog):
    worst = qmgp_cli.diagnose(sound)["hazy_dates"][0]
    assert worst["date"] == "2020-04-06"
    assert worst["surprise"] == pytest.approx(-0.7 * 0.51, abs=0.1)  # the ground is at 0.51
    qmgp_cli.fit(cube, tmp_path / "plain.zarr", SETTINGS)
    assert sum("2020-04-06" in message and "--clean" in message for message in caplog.messages) == 1

    caplog.clear()
    run = qmgp_cli.fit(cube, tmp_path / "clean.zarr", SETTINGS | {"model.clean": True})
    findings = qmgp_cli.diagnose(run, tmp_path / "report.html")
    assert not any("--clean" in message for message in caplog.messages + findings["warnings"])
    status = qmgp_cli.predict(run)[f"{NAME}_status"]
    assert findings["replaced"]["count"] == (status == 4).sum() > 0.9 * 16 * 20
    assert "<h2>What was replaced" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_probes_are_named_after_cells_in_gaps(cube, sampled):
    probes = qmgp_cli.diagnose(sampled)["field"].values()
    assert probes
    assert all(cube.sel(time=probe["date"])[probe["row"], probe["column"]].isnull() for probe in probes)


def test_arviz_finds_the_same_rhat_in_the_datatree(sampled):
    table = arviz_stats.summary(qmgp_cli.posterior(sampled), round_to="none")
    findings = qmgp_cli.diagnose(sampled)
    np.testing.assert_allclose(
        table["r_hat"], [each["rhat"] for each in (findings["parameters"] | findings["field"]).values()], atol=2e-3
    )


def test_chains_stuck_apart_fail(copy):
    records = WritableRun(copy).store.writable_tile(0)
    state = records.require("chain-1").read_all()
    state["trace:probes"][:, 5] += 10
    records.save("chain-1", state)
    verdict = qmgp_cli.diagnose(copy)["verdict"]
    assert verdict["headline"] == "Not converged"
    assert "disagree on field[" in verdict["reason"]


@pytest.mark.parametrize("lost", [["fill", "chain-1"], ["fill", "chain-1", "chain-0", "model", "watched", "data"]])
def test_an_unfinished_run_is_described_while_its_writer_holds_the_lock(copy, tmp_path, lost):
    store = WritableRun(copy).store
    for name in lost:
        store.writable_tile(0).remove(name)
    with store.lock():
        findings = qmgp_cli.diagnose(copy, tmp_path / "report.html")
    assert (findings["converged"], findings["finished"]) == (False, False)
    assert bool(findings["parameters"]) == (findings["waic"] is not None) == ("chain-0" not in lost)
    assert "<h1>Not finished" in (tmp_path / "report.html").read_text()


def test_the_report_is_self_contained_and_names_stay_text(sound, tmp_path):
    qmgp_cli.diagnose(sound, tmp_path / "report.html")
    tags = []
    texts = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, pairs: tags.append((tag, dict(pairs)))
    parser.handle_data = texts.append
    parser.feed((tmp_path / "report.html").read_text())
    assert not {"script", "i", "link"} & {tag for tag, _ in tags}
    assert "<i>.zarr" in texts
    assert any(text.startswith(NAME) for text in texts)
    assert [attributes["src"][:15] for tag, attributes in tags if tag == "img"] == ["data:image/png;"] * 5


def test_waic_of_the_paper_preset_matches_its_draws_and_a_tight_prior_is_noticed(cube, tmp_path, monkeypatch):
    from qmgp_cli.models.meshed.sampler.kernels import running

    draws = []
    add = running.add_log_likelihood
    monkeypatch.setattr(running, "add_log_likelihood", lambda *given: (draws.append(given[2].copy()), add(*given)))
    settings = {"model.preset": "paper", "model.priors.range": [1, 2], "sampler": {"warmup": 30, "draws": 20}}
    findings = qmgp_cli.diagnose(qmgp_cli.fit(cube, tmp_path / "run.zarr", settings))
    each = np.array(draws, float)
    assert each.shape == (40, cube.count())
    assert findings["waic"] == pytest.approx(-2 * np.sum(np.log(np.exp(each).mean(0)) - each.var(0, ddof=1)))
    assert findings["lpml"] == pytest.approx(-np.log(np.exp(-each).mean(0)).sum())
    assert findings["parameters"]["range"]["at_bound"] == "upper"
    assert any("Widen model.priors.range" in warning for warning in findings["warnings"])


def test_tiles_count_each_observation_once_and_a_job_warns_of_its_own(cube, tmp_path, caplog):
    path = tmp_path / "run.zarr"
    settings = SHORT_CHAINS | {"model.preset": "paper", "run.tile": [16, 11], "run.halo": 3}
    qmgp_cli.fit(cube, path, settings, tile=(1, 2))
    assert sum("Not converged" in message for message in caplog.messages) == 1
    assert "1 of 2 tiles" in qmgp_cli.diagnose(path)["verdict"]["reason"]

    findings = qmgp_cli.diagnose(qmgp_cli.fit(cube, path, settings))
    counts = [date["count"] for date in findings["residuals"]["by_date"]]
    assert sum(counts) == findings["criteria"]["observations"] == cube.count()
    view = read_view(Run(path), slice(None), Window.whole(16, 20), stride=3)
    np.testing.assert_allclose(view.observed, cube[:, ::3, ::3], rtol=1e-6)
    assert qmgp_cli.posterior(path, tile=2).constant_data["cell_column"].min() >= 11
    with pytest.raises(qmgp_cli.InputError, match="tile=1 to tile=2"):
        qmgp_cli.posterior(path)


@pytest.mark.parametrize("preset", ["auto", "paper"])
def test_a_constant_cube_has_converged(cube, tmp_path, preset):
    settings = SHORT_CHAINS | {"model.preset": preset}
    findings = qmgp_cli.diagnose(qmgp_cli.fit(0 * cube + 0.5, tmp_path / "run.zarr", settings), tmp_path / "r.html")
    assert findings["converged"]


def test_an_image_without_gaps_has_nothing_to_converge(rng, tmp_path):
    run = qmgp_cli.fit(labelled(rng.random((1, 12, 12))), tmp_path / "run.zarr", SHORT_CHAINS)
    findings = qmgp_cli.diagnose(run, tmp_path / "report.html")
    assert findings["converged"]
