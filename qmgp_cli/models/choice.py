"""From a config to an engine: the one place that tells the models apart."""

import logging
from functools import reduce

from qmgp_cli.config import Config, make_config
from qmgp_cli.config.schema import PriorsConfig, StartConfig
from qmgp_cli.models.interface import Engine

log = logging.getLogger(__name__)


def choose_engine(config: Config) -> Engine:
    """The engine of a config that `settle` has returned. Only that one is imported, so that a run starts quickly."""
    if config.model.preset == "paper":
        from qmgp_cli.models.meshed.engine import MeshedEngine

        return MeshedEngine(config)
    from qmgp_cli.models.default.facade.engine import DefaultEngine

    return DefaultEngine(config)


def settle(config: Config, outcomes: list[str], is_table: bool = False) -> Config:
    """The config with its preset settled and checked against the input. Settings that act on nothing are named."""
    if config.model.preset == "auto" and (reason := _needs_paper(config, is_table)):
        log.info("Using the paper preset, which %s needs.", reason)
        config = make_config({"model.preset": "paper"}, base=config)
    engine = choose_engine(config)
    engine.check(outcomes, is_table)
    keys_by_reason: dict[str, list[str]] = {}
    for key, why in engine.idle_settings.items():
        if setting(config, key) != setting(Config(), key):
            keys_by_reason.setdefault(why, []).append(key)
    for why, keys in keys_by_reason.items():
        log.warning("%s: %s no effect, since %s.", ", ".join(keys), "have" if keys[1:] else "has", why)
    return config


def may_screen(config: Config) -> bool:
    """Whether the model that these settings lead to may look for missed cloud in a raster. They need not be settled."""
    return config.model.may_screen and _needs_paper(config, is_table=False) is None


def asks_for_points(config: Config) -> bool:
    """Whether the settings want the papers' model, which takes a table's rows as points even if they are at sites."""
    needs_places = _has_priors(config) or config.mesh.reference is not None or bool(config.model.varying)
    return config.model.preset == "paper" or needs_places or _needs_paper(config, is_table=False) is not None


def for_mapping_a_table(config: Config) -> Config:
    """The config with the model that can map the ground between a table's places, which only the papers' does."""
    return make_config({"model.preset": "paper"}, base=config)


def setting(config: Config, key: str) -> object:
    """The value of a dotted key."""
    return reduce(getattr, key.split("."), config)


def _needs_paper(config: Config, is_table: bool) -> str | None:
    model = config.model
    reasons = {
        "point data": is_table,
        "model.varying with model.priors or model.start": model.varying and _has_priors(config),
        "model.graph": model.graph is not None,
        "mesh.kind": config.mesh.kind != "cubic",
        "sampler.method": config.sampler.method != "gibbs",
    }
    return next((reason for reason, applies in reasons.items() if applies), None)


def _has_priors(config: Config) -> bool:
    return config.model.priors != PriorsConfig() or config.model.start != StartConfig()
