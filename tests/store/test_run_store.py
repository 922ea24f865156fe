import pytest

from qmgp_cli import InputError
from qmgp_cli.store import locks
from qmgp_cli.store.writing import WritableStore


@pytest.fixture
def store(tmp_path):
    store = WritableStore.create(tmp_path / "run.zarr", {"centre": 0.25})
    with store.lock():
        return store


@pytest.mark.parametrize(
    "damage",
    [
        lambda file: file.unlink(),
        lambda file: file.write_text(file.read_text()[:40]),
        lambda file: file.write_text(file.read_text().replace("0.25", "0.75")),
    ],
)
def test_a_damaged_root_is_read_from_its_spare_and_mended(store, damage):
    sound = (store.path / "zarr.json").read_text()
    damage(store.path / "zarr.json")
    assert WritableStore(store.path).attributes["centre"] == 0.25
    with WritableStore(store.path).lock():
        assert (store.path / "zarr.json").read_text() == sound


def test_a_root_and_spare_both_damaged_are_reported(store):
    for file in store.path.rglob("zarr.json"):
        file.write_text(file.read_text().replace("0.25", "0.75"))
    with pytest.raises(InputError, match="damaged beyond repair"):
        WritableStore(store.path)


def test_a_later_format_is_refused(store):
    store.update(qmgp_format=99)
    with pytest.raises(InputError, match="Upgrade qmgp"):
        WritableStore(store.path)


def test_the_first_job_to_create_a_store_wins(store):
    assert WritableStore.create(store.path, {"centre": 9}).attributes["centre"] == 0.25


def test_jobs_of_an_array_share_the_store_but_not_a_tile(store):
    other = WritableStore(store.path)
    with store.lock(shared=True), other.lock(shared=True), store.lock_tile(0), other.lock_tile(1):
        for lock in (other.lock_tile(0), WritableStore(store.path).lock()):
            with pytest.raises(locks.Busy, match="another qmgp process"), lock:
                pass


def test_a_store_is_not_cleared_under_a_worker_of_a_killed_run(store, monkeypatch):
    monkeypatch.setattr("qmgp_cli.store.writing.WORKER_PATIENCE", 0.1)
    store.lease.grant()
    successor = WritableStore(store.path)
    with store.lock_tile(0), successor.lock():
        assert store.lease.read() is None
        with pytest.raises(locks.Busy):
            successor.clear({})
