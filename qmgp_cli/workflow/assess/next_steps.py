"""The commands that should follow a run, spelt out from its store so that they can be pasted into a shell."""

import os
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qmgp_cli.config.load import as_override, changed_from_defaults
from qmgp_cli.models.interface import Verdict
from qmgp_cli.pages.tables import Findings
from qmgp_cli.workflow.run import Run

REMEDIES = {
    "fit": "To fit as advised, before writing the fill again",
    "inspect": "To look for wild values",
    "validate": "To see which dates are at fault",
}


def next_steps(run: Run, verdict: Verdict, findings: Findings) -> list[dict[str, str]]:
    """The `purpose` and the `command` of each, the most pressing first."""
    steps = _for_a_sound_run(run, findings) if verdict.converged else _remedy(run, verdict, findings["finished"])
    return [{"purpose": purpose, "command": shlex.join(["qmgp", *words])} for purpose, words in steps if words]


def _remedy(run: Run, verdict: Verdict, is_finished: bool) -> Iterator[tuple[str, list[str]]]:
    if not is_finished:
        yield "To resume the fit, if it has stopped", _on_input(run, "fit", *["--update"] * (run.revised is not None))
    elif verdict.remedy:
        yield REMEDIES[verdict.remedy[0]], _on_input(run, *verdict.remedy)


def _for_a_sound_run(run: Run, findings: Findings) -> Iterator[tuple[str, list[str]]]:
    store = _near(str(run.path))
    stem = store.removesuffix(".zarr").removesuffix(".run")
    if findings["hazy_dates"] and not run.config.model.clean:
        output = f"{stem}.clean.{'csv' if run.table else 'nc'}"
        yield "To replace the spoilt observations", ["predict", store, "--clean", "-o", output]
    if not (findings["validation"] or run.domain.is_scattered or run.is_migrated):
        purpose = "To test it further, beside other methods" if findings["held_out"] else "To measure its accuracy"
        yield purpose, _on_input(run, "validate")
    if run.domain.has_images:
        yield "To look through the fill", ["view", store, "-o", f"{stem}.view.html"]


def _on_input(run: Run, command: str, *options: str) -> list[str]:
    """A command that reads the run's input again. There is none if any of that was given in memory."""
    config = run.given_config
    settings = {key: _near(value) for key, value in changed_from_defaults(config).items()}
    sources = settings.pop("input.path", [])
    if not run.domain.has_neighbours:
        settings.pop("run.halo", None)  # qmgp set it, and will again.
    if not sources or (run.auxiliaries and not config.input.auxiliary):
        return []
    words = [command, *([sources] if isinstance(sources, str) else sources)]
    if settings.pop("model.clean", False) and command != "inspect":
        words.append("--clean")
    if all(_is_a_path(source) for source in settings.get("input.auxiliary", [])):
        words += [word for source in settings.pop("input.auxiliary", []) for word in ("--auxiliary", source["path"])]
    for key, value in settings.items():
        if not any(option.startswith(f"{key}=") for option in options):
            words += ["--set", as_override(key, value)]
    store = _near(str(run.path))
    return [*words, *options, *{"fit": ["-o", store], "validate": ["--run", store]}.get(command, [])]


def _is_a_path(source: dict[str, Any]) -> bool:
    """Whether an auxiliary source has no setting but one path."""
    return list(source) == ["path"] and isinstance(source["path"], str)


def _near(value: Any) -> Any:
    """A path in the working folder as `./NAME`, which is shorter and tells less of the user's machine."""
    if isinstance(value, list):
        return [_near(item) for item in value]
    if isinstance(value, dict):
        return {key: _near(item) for key, item in value.items()}
    here = f"{Path.cwd()}{os.sep}"
    return f".{os.sep}{value.removeprefix(here)}" if isinstance(value, str) and value.startswith(here) else value
