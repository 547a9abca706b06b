"""A study file to settings and methods, or a refusal that names the key at fault."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from jaxmodal._errors import InputError
from jaxmodal._methods.registry import resolve_method
from jaxmodal.io._formats.encoding import read_text
from jaxmodal.study._settings import (
    DATA_KEYS,
    Damage,
    MethodSettings,
    Settings,
    SharedOptions,
    StructureSettings,
)
from jaxmodal.study._values import function_name, is_code

_TABLES: dict[str, type[BaseModel]] = {
    "structure": StructureSettings,
    "damage": Damage,
    "methods": MethodSettings,
}


def read_settings(path: Path) -> Settings:
    """The settings in a TOML file."""
    text = read_text(path).replace("\N{NO-BREAK SPACE}", " ")  # as pasted from a web page
    try:
        return parse_settings(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_toml_hint(text)}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse_settings(values: Mapping[str, Any]) -> Settings:
    """The settings in a mapping with the file's keys."""
    try:
        return Settings.model_validate(_plain(values))
    except ValidationError as error:
        # A misspelt key also leaves the right one missing; the misspelling is the cause.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        raise InputError(_explained(first)) from None


def _plain(value: Any, key: str = "") -> Any:
    """Tuples, arrays and paths as TOML would give them. Data stay arrays."""
    if isinstance(value, Path):
        return str(value)
    if key in DATA_KEYS and not isinstance(value, Mapping):
        return value
    if isinstance(value, Mapping):
        return {key: _plain(item, key) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _explained(error: Any) -> str:
    names = [part for part in error["loc"] if isinstance(part, str)]
    key = ".".join(names)
    if error["type"] == "missing":
        return f"the key {key!r} is missing"
    if error["type"] == "extra_forbidden":
        known = (_TABLES[names[-2]] if len(names) > 1 else Settings).model_fields
        if len(names) > 1 and names[-1] in Settings.model_fields:
            place = "above [structure]" if names[0] == "structure" else "to the top of the study"
            return f"unknown key {key!r}; move it {place}"
        nearest = get_close_matches(names[-1].lower(), known, n=1) if names else []
        hint = f"did you mean {nearest[0]!r}?" if nearest else f"expected {', '.join(known)}"
        return f"unknown key {key!r}; {hint}"
    if error["type"] == "value_error":
        return f"{key}: {error['ctx']['error']}".removeprefix(": ")
    expected = "input should be a table" if error["type"] == "model_type" else error["msg"].lower()
    return f"{key}: {expected}, found {error['input']!r:.80}"


def _toml_hint(text: str) -> str:
    if any(quote in text for quote in "“”‘’„"):
        return '; use straight quotes (")'
    return "; write paths with / or in 'single quotes'" if "\\" in text else ""


@dataclass(frozen=True)
class Entry:
    """A method under a name.

    Attributes:
        choices: "method", and every option but the penalty and the model. Plain values or code.
        arguments: The keyword arguments of an own method.
        penalties: Those that are swept, or just None for a method that has none.
    """

    name: str
    choices: dict[str, Any]
    arguments: dict[str, Any]
    penalties: list[Any]
    takes_model: bool
    gets_frequencies: bool

    @property
    def pieces(self) -> dict[str, Any]:
        """The choices that are the user's own code."""
        return {role: value for role, value in self.choices.items() if is_code(value)}


def entries_of(settings: Settings) -> list[Entry]:
    """The study's methods, in its order."""
    entries = [_entry(given, settings) for given in settings.methods]
    names = [entry.name for entry in entries]
    for name in names:
        if names.count(name) > 1:
            raise InputError(
                f"methods: {name!r} is listed twice; to tell two entries apart, write each as a "
                "table with a 'name' and a 'method'"
            )
    return entries


def unheeded_options(settings: Settings) -> list[str]:
    """The options at the top of the study that reach none of its methods."""
    return [
        option
        for option in SharedOptions.model_fields
        if getattr(settings, option) != Settings.model_fields[option].default
        and not any(
            option in _heeded(given) and getattr(given, option) is None
            for given in settings.methods
        )
    ]


def _heeded(given: MethodSettings) -> list[str]:
    return [] if is_code(given.method) else list(resolve_method(given.method).options)


def _entry(given: MethodSettings, settings: Settings) -> Entry:
    name = given.name or function_name(given.method) or given.method
    heeded = _heeded(given)
    own = {key: x for key, x in given if x is not None and key not in ("name", "frequencies")}
    allowed = ["method", *(["arguments"] if is_code(given.method) else heeded)]
    for option in own.keys() - allowed:
        takes = f"which takes {', '.join(heeded)}" if heeded else "which has no options"
        raise InputError(f"methods: {option} has no effect on {given.method!r}, {takes}")
    shared = {key: value for key, value in settings if key in heeded and value is not None}
    choices = shared | own
    choices.pop("model_shapes", None)
    arguments, penalties = choices.pop("arguments", {}), choices.pop("penalty", [None])
    takes_model, gets_frequencies = "model_shapes" in heeded, _gets_frequencies(given, settings)
    return Entry(name, choices, arguments, penalties, takes_model, gets_frequencies)


def _gets_frequencies(given: MethodSettings, settings: Settings) -> bool:
    advice = "set frequency_error at the top of the study, to 0 for exact ones"
    if settings.frequency_error is None and given.frequencies is not None:
        raise InputError(f"methods: there are no frequencies to switch on or off; {advice}")
    gets_them = settings.frequency_error is not None and given.frequencies is not False
    if given.method == "dynamic" and not gets_them:
        raise InputError(f"methods: 'dynamic' needs frequencies; {advice}")
    return gets_them
