"""With no `sampler.draws` a run goes on until the verdict is content, and no further than its limit."""

import pytest

import qmgp_cli
from qmgp_cli import InputError, Stopped
from qmgp_cli.models.meshed.chains import sampling, schedule
from qmgp_cli.models.meshed.paper.chain import LatentChain
from qmgp_cli.workflow.run import Run
from tests.jobs import assert_same, fitted, numbers, simulate
from tests.workflow.fit.test_resume import repeat_until_done, stop_every

PAPER = {"model.preset": "paper", "sampler.warmup": 2}


@pytest.fixture
def cube(tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "USUAL", schedule.Schedule(warmup=2, draws=2, thin=1))
    return simulate(tmp_path, (4, 12, 12))


@pytest.fixture
def content_at_11(monkeypatch):
    """A verdict that asks for three more draws at a time, and would be misled by any that it should not see yet."""

    def draws_needed(drawn, *_):
        (length,) = {len(chain["probes"]) for chain in drawn}
        return length if length == 11 else length + 3

    monkeypatch.setattr(sampling, "draws_needed", draws_needed)


def test_it_ends_where_an_explicit_run_would_however_it_is_stopped(cube, store, content_at_11, monkeypatch):
    expected = fitted(cube, store.with_name("explicit.zarr"), PAPER | {"sampler.draws": 11})
    stop_every(3, monkeypatch)
    assert repeat_until_done(cube, store, PAPER) > 3
    assert_same(numbers(store), expected)
    assert Run(store).result(0).notes["draws"] == 11


def test_it_gives_up_at_its_limit_and_says_so(cube, store, caplog):
    qmgp_cli.fit(cube, store, PAPER)
    assert Run(store).result(0).notes["draws"] == 2 * schedule.LONGEST_RUN
    assert "Not converged" in caplog.text


def test_an_explicit_length_is_kept_to_until_it_is_unset(cube, store, content_at_11):
    qmgp_cli.fit(cube, store, PAPER | {"sampler.draws": 5})
    assert Run(store).result(0).notes["draws"] == 5
    with pytest.raises(Stopped):
        qmgp_cli.fit(cube, store, PAPER | {"run.max_seconds": 1e-6})
    with pytest.raises(InputError, match="not finished"):
        qmgp_cli.predict(store)
    qmgp_cli.fit(cube, store, PAPER)
    assert Run(store).result(0).notes["draws"] == 11


def test_warm_up_ends_once_a_chain_has_settled_unless_its_length_is_set(cube, store, monkeypatch):
    monkeypatch.setattr(schedule, "USUAL", schedule.Schedule(warmup=9, draws=2, thin=1))
    monkeypatch.setattr(LatentChain, "is_warm", lambda _, state: state["iteration"] >= 3)
    unset = {"model.preset": "paper", "sampler.draws": 4, "sampler.keep_field": 2}
    expected = fitted(cube, store.with_name("explicit.zarr"), unset | {"sampler.warmup": 3})
    longer = qmgp_cli.fit(cube, store.with_name("longer.zarr"), unset | {"sampler.warmup": 5})
    assert qmgp_cli.diagnose(longer)["sampler"]["warmup"] == 5
    stop_every(2, monkeypatch)
    assert repeat_until_done(cube, store, unset) > 3
    assert_same(numbers(store), expected)
    assert qmgp_cli.diagnose(store)["sampler"]["warmup"] == 3
    resumed, unbroken = (
        qmgp_cli.posterior(run)["fields"].ndvi_signal for run in (store, store.with_name("explicit.zarr"))
    )
    assert_same(resumed.values, unbroken.values)
