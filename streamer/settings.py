"""Every setting: the defaults, under a settings file, under the flags."""

import dataclasses
import difflib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from algorithms.linking.registry import DEFAULT_LINKER
from algorithms.linking.settings import LinkingSettings
from algorithms.locating.stage import StageSettings
from algorithms.settings import AnalysisSettings
from algorithms.statistics.settings import FilopodiumSettings
from streamer.acquisition.settings import AcquisitionSettings
from streamer.errors import SpinestreamError
from streamer.events.subscriber import DEFAULT_EVENTS, DEFAULT_REPLAY
from streamer.text_file import read_text_file

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False, strict=True)]
SECTIONS: dict[str, Any] = {
    "acquisition": AcquisitionSettings,
    "analysis": AnalysisSettings,
    "filopodia": FilopodiumSettings,
    "linking": LinkingSettings,
    "stage": StageSettings,
}


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    pixel_size_um: Positive | None = None
    z_step_um: Positive | None = None
    channel: Annotated[str, Field(min_length=1)] | None = None
    model: Path | None = None
    linker: str = DEFAULT_LINKER
    persistent_days: Positive = 8.0
    scheduler: str | None = None
    workers: Annotated[int, Field(ge=1)] | None = None
    task_timeout_s: Annotated[Positive, Field(le=1e6)] = 1800.0
    events: str = DEFAULT_EVENTS
    replay: str = DEFAULT_REPLAY
    keys: Path | None = None
    http: str = "127.0.0.1:8000"
    acquisition: AcquisitionSettings = AcquisitionSettings()
    analysis: AnalysisSettings = AnalysisSettings()
    linking: LinkingSettings = LinkingSettings()
    stage: StageSettings = StageSettings()
    filopodia: FilopodiumSettings = FilopodiumSettings()


def load_settings(
    config: Path | None = None, base: Mapping[str, Any] | None = None, **flags: Any
) -> Settings:
    """Flags are named as their settings, without the section; None means not given."""
    values = _merged(base or {}, _read(config) if config else {})
    settings = _validated(values, config or "Settings")
    for name, value in flags.items():
        if value is not None:
            section = _section_of(name)
            values = _merged(values, {section: {name: value}} if section else {name: value})
            settings = _validated(values, "--" + name.removesuffix("_um").replace("_", "-"))
    return settings


def known_settings(stored: Mapping[str, Any]) -> dict[str, Any]:
    """Without those that another release stored and this one does not have."""
    known = {name: value for name, value in stored.items() if name in Settings.model_fields}
    for section in SECTIONS.keys() & known.keys():
        known[section] = {k: v for k, v in dict(known[section]).items() if k in _names(section)}
    return known


def _read(path: Path) -> dict[str, Any]:
    try:
        values = tomllib.loads(read_text_file(path, "--config"))
    except tomllib.TOMLDecodeError as error:
        fix = "Write name = value, with text in quotes: 'single' ones if it holds a backslash."
        raise SpinestreamError(path, f"This is not valid TOML: {error}.", fix) from error
    for name in ("model", "keys"):
        if isinstance(values.get(name), str):
            values[name] = path.parent / Path(values[name]).expanduser()
    return values


def _merged(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(under)
    for name, value in over.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(name), dict)
        merged[name] = _merged(merged[name], value) if both_tables else value
    return merged


def _validated(values: Mapping[str, Any], origin: object) -> Settings:
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        problem = error.errors()[0]
        name = ".".join(map(str, problem["loc"]))
        if problem["type"] in ("extra_forbidden", "unexpected_keyword_argument"):
            cause, fix = f"There is no setting '{name}'.", _suggestion(str(problem["loc"][-1]))
        elif problem["type"] == "value_error":
            cause, fix = f"{problem['ctx']['error']}".rstrip(".") + ".", "Correct the value."
        else:
            cause, fix = f"{name} cannot be {problem['input']!r}.", f"{problem['msg']}."
        raise SpinestreamError(origin, cause, fix) from None


def _names(section: str) -> list[str]:
    return [field.name for field in dataclasses.fields(SECTIONS[section])]


def _section_of(name: str) -> str | None:
    if name in Settings.model_fields:
        return None
    return next((section for section in SECTIONS if name in _names(section)), None)


def _suggestion(name: str) -> str:
    known = [*Settings.model_fields, *(each for section in SECTIONS for each in _names(section))]
    for match in difflib.get_close_matches(name, known, n=1):
        if match in SECTIONS:
            return f"Did you mean [{match}]?"
        section = _section_of(match)
        return f"Did you mean '{match}', {f'under [{section}]' if section else 'at the top'}?"
    return "Remove it; docs/settings.md lists the settings."
