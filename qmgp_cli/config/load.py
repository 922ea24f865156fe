"""From YAML files, `--set` overrides and Python mappings to a validated `Config`."""

import json
import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from qmgp_cli.config.covariates import CovariateConfig, spelt_out
from qmgp_cli.config.keys import all_fields, holds_text, nearest_key, subsection
from qmgp_cli.config.paths import HoldsPaths
from qmgp_cli.config.schema import Config
from qmgp_cli.config.text import read_text
from qmgp_cli.config.yaml_text import NULLS, Unquoted, parse_yaml
from qmgp_cli.errors import InputError

log = logging.getLogger(__name__)

MAX_CONFIG_BYTES = 1 << 20

_FIELDS = all_fields(Config)
_COVARIATES = "model.covariates"
_AUXILIARY = "input.auxiliary"


def load_config(sources: Sequence[str | Path], overrides: Sequence[str] = ()) -> Config:
    """The settings for one YAML config or for the data itself, with `key=value` overrides on top."""
    paths = [Path(source) for source in sources]
    configs = [path for path in paths if path.suffix.lower() in (".yaml", ".yml")]
    if configs and len(paths) > 1:
        raise InputError(f"{configs[0]}: a config must be the only SOURCE. Name the data with input.path.")
    tree: dict[str, Any] = {}
    if configs:
        _apply(tree, _read_settings(configs[0]), configs[0].absolute().parent, origin=f"{configs[0]}: ")
    elif sources:
        _apply(tree, {"input.path": sources[0] if len(sources) == 1 else list(sources)}, Path.cwd())
    for override in overrides:
        _apply(tree, _parse_override(override), Path.cwd())
    return _validate(tree)


def make_config(settings: Mapping[str, Any] | None, base: Config | None = None) -> Config:
    """`base`, or the defaults, with `settings` on top. Keys are nested or dotted."""
    tree = base.model_dump(exclude_unset=True) if base else {}
    _apply(tree, settings or {}, Path.cwd())
    return _validate(tree)


def changed_from_defaults(config: Config) -> dict[str, Any]:
    """The settings that make `config`, by dotted key, as JSON can hold them."""
    return dict(_flatten(config.model_dump(mode="json", exclude_defaults=True)))


def as_override(key: str, value: Any) -> str:
    """What `--set` takes for this setting. Text is quoted only if it would be read as something else."""
    is_plain = isinstance(value, str) and holds_text(_FIELDS[key]) and _is_bare_text(value) and value == value.strip()
    return f"{key}={value if is_plain else json.dumps(value, ensure_ascii=False)}"


def _is_bare_text(text: str) -> bool:
    return text not in NULLS and text[0] not in "[{'\""


def _read_settings(path: Path) -> dict[str, Any]:
    text, warnings = read_text(path, MAX_CONFIG_BYTES)
    settings = parse_yaml(text, str(path))
    if warnings and not repr(settings).isascii():  # letters do not matter in a comment
        log.warning("%s", *warnings)
    if not isinstance(settings, dict | None):
        raise InputError(f"{path}: holds no `key: value` settings. `qmgp init` prints a config to start from.")
    return settings or {}


def _parse_override(override: str) -> dict[str, Any]:
    key, equals, text = (part.strip() for part in override.partition("="))
    if not (key and equals):
        raise InputError(f"--set {override}: expected key=value, such as --set input.scale=0.0001.")
    # Globs, date patterns and names with `#` or `: ` are not valid YAML, and need no second pair of quotes.
    if key in _FIELDS and holds_text(_FIELDS[key]) and _is_bare_text(text):
        return {key: text}
    return {key: parse_yaml(text, f"--set {key}")}


def _apply(tree: dict[str, Any], settings: Mapping[str, Any], folder: Path, origin: str = "") -> None:
    """Write `settings` into the nested `tree`, with their paths taken relative to `folder`."""
    for key, value in _flatten(settings):
        owner = _owner(key, origin)
        *sections, name = owner.split(".") + ([key[len(owner) + 1 :]] if key != owner else [])
        branch = tree
        for section in sections:
            if not isinstance(branch.get(section), dict):
                branch[section] = {}
            branch = branch[section]
        if value is None and (subsection(_FIELDS[owner]) or _FIELDS[owner].default_factory):
            branch.pop(name, None)
        elif key == _AUXILIARY:
            branch[name] = [
                _auxiliary(entry, folder) for entry in (value if isinstance(value, list | tuple) else [value])
            ]
        elif owner == _AUXILIARY:
            raise InputError(f"{key}: {_AUXILIARY} is a list. Set it whole, as in [{{path: s1/, variable: vh}}].")
        elif key == _COVARIATES:
            branch[name] = _covariates(value, folder)
        elif owner == _COVARIATES:
            _set_covariate(branch, name, value, folder)
        else:
            branch[name] = _interpret(value, _FIELDS[owner], folder)


def _auxiliary(entry: Any, folder: Path) -> dict[str, Any]:
    """An entry of `input.auxiliary`, which is read as the section `input` is."""
    tree: dict[str, Any] = {}
    section = entry if isinstance(entry, Mapping | BaseModel) else {"path": entry}
    _apply(tree, {"input": section}, folder, origin=f"{_AUXILIARY}: ")
    try:
        _validate(tree)
    except InputError as error:
        raise InputError(f"{_AUXILIARY}: in an entry, {error}") from error
    return dict(tree.get("input", {}))


def _covariates(value: Any, folder: Path) -> dict[str, Any]:
    """The short forms are spelt out first, since only then is it known which text is a path."""
    try:
        sections = spelt_out(value)
    except ValueError as error:
        raise InputError(f"{_COVARIATES}: {error}.") from error
    if not (isinstance(sections, dict) and all(isinstance(section, Mapping) for section in sections.values())):
        raise InputError(f"{_COVARIATES}: give names, or a path or variable for each: {{elevation: dem.tif}}.")
    fields = CovariateConfig.model_fields
    for name, section in sections.items():
        for key in section.keys() - fields.keys():
            nearest = nearest_key(str(key), CovariateConfig)
            raise InputError(f"unknown key `{_COVARIATES}.{name}.{key}`. Did you mean `{nearest}`?")
    return {
        name: {key: _interpret(item, fields[key], folder) for key, item in section.items()}
        for name, section in sections.items()
    }


def _set_covariate(covariates: dict[str, Any], entry: str, value: Any, folder: Path) -> None:
    """`entry` is a covariate's name, or that and one of its keys."""
    name, _, key = entry.rpartition(".")
    if name and (name in covariates or key in CovariateConfig.model_fields):
        covariates.setdefault(name, {}).update(_covariates({name: {key: value}}, folder)[name])
    else:
        covariates.update(_covariates({entry: value}, folder))


def _flatten(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in settings.items():
        key = f"{prefix}{name}"
        if isinstance(value, BaseModel):
            value = value.model_dump(exclude_unset=True)
        if isinstance(value, Mapping) and key in _FIELDS and subsection(_FIELDS[key]):
            yield from _flatten(value, f"{key}.")
        else:
            yield key, value


def _owner(key: str, origin: str) -> str:
    """The schema's key for `key`: itself, or the mapping of which it names one entry."""
    if key in _FIELDS:
        return key
    for known, field in _FIELDS.items():
        if key.startswith(f"{known}.") and not subsection(field):
            return known
    raise InputError(f"{origin}unknown key `{key}`. Did you mean `{nearest_key(key, Config)}`?")


def _interpret(value: Any, field: FieldInfo, folder: Path) -> Any:
    marks = [mark for mark in field.metadata if isinstance(mark, HoldsPaths)]
    is_text = holds_text(field)

    def scalar(item: Any) -> Any:
        if item is not None and (is_text or isinstance(item, os.PathLike)):
            return marks[0].resolve(str(item), folder) if marks else str(item)
        return item.typed() if isinstance(item, Unquoted) else item

    return _map_scalars(scalar, value)


def _map_scalars(function: Callable[[Any], Any], value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _map_scalars(function, item) for key, item in value.items()}
    is_array = getattr(value, "ndim", 0) > 0
    if is_array or isinstance(value, list | tuple | range):
        return [_map_scalars(function, item) for item in value]
    return function(value)


def _validate(tree: dict[str, Any]) -> Config:
    try:
        return Config.model_validate(tree)
    except ValidationError as error:
        # A union reports once per alternative; one line per key is enough.
        faults: dict[str, str] = {}
        for fault in error.errors():
            faults.setdefault(*_describe(fault))
        raise InputError("\n".join(f"{key}: {message}" for key, message in faults.items())) from error


def _describe(fault: Mapping[str, Any]) -> tuple[str, str]:
    location = [str(part) for part in fault["loc"]]
    if fault["type"] == "extra_forbidden":
        return ".".join(location), "unknown key. `qmgp init` lists them all."
    prefixes = (".".join(location[:length]) for length in range(len(location), 0, -1))
    key = next((prefix for prefix in prefixes if prefix in _FIELDS), "config")
    if key == _COVARIATES:
        key = ".".join(location[:4])
    if fault["type"] == "value_error":
        return key, f"{str(fault['ctx']['error']).rstrip('.')}."
    field = _FIELDS.get(key)
    if field and (section := subsection(field)):
        return key, f"is a section, not a value. Set one of its keys: {', '.join(section.model_fields)}."
    if fault["type"] == "missing" and key == ".".join(location):
        return key, "is missing. Set it too."
    cause = "has too few values" if fault["type"] == "missing" else fault["msg"].removeprefix("Input ")
    example = f" For example: {field.examples[0]}" if field and field.examples else ""
    return key, f"{cause} (got {fault['input']!r:.60}).{example}"
