"""Turning keys into translated words, and keeping foreign text harmless.

Dialogs and repair issues do not use these words. The frontend translates them as a whole, into
the language of the user's profile, which is not known here.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
import re
from typing import Any, NamedTuple

from homeassistant.core import HomeAssistant
from homeassistant.exceptions import HomeAssistantError, ServiceValidationError
from homeassistant.util.hass_dict import HassKey
from homeassistant.util.json import load_json_object

from .bms.control.editor import RestoreStoppedError
from .bms.derived.alarms import AlarmChange
from .bms.derived.health.findings import Finding
from .bms.model.errors import BmsError, RejectedError
from .const import DOMAIN

_ENGLISH = "en"
_WITH_DECIMAL_COMMA = ("de", "uk")
_PUNCTUATION = re.compile(r"[!-/:-@\[-`{-~]")
_KEY = re.compile(r"[a-z]+(?:_[a-z]+)+")
_PLACEHOLDER = re.compile(r"{(\w+)}")
# The point in a number that has a unit. Serial numbers and versions keep theirs.
_DECIMAL_POINT = re.compile(r"(?<=\d)\.(?=\d+ (?:[VAs]|°[CF])(?!\w))")
_THOUSANDTHS = re.compile(r"(?<![\d.])(\d+)\.(\d{3}) ([VAs])(?!\w)")
# The details of an error that hold the key of a number or button.
_NAMED = ("setting", "other", "command")
# Where several platforms have an entity of one key, the last one names it.
_PLATFORMS = ("sensor", "switch", "button", "binary_sensor", "number")


class _Language(NamedTuple):
    """The messages and the entities' names of one language, by key."""

    messages: dict[str, str]
    names: dict[str, str]
    decimal_mark: str


_LANGUAGES: HassKey[dict[str, _Language]] = HassKey(f"{DOMAIN}_languages")


def _read_language(path: Path) -> _Language:
    words: dict[str, Any] = load_json_object(path)
    entities = (each for platform in _PLATFORMS for each in words["entity"][platform].items())
    return _Language(
        {key: each["message"] for key, each in words["exceptions"].items()},
        {key: each["name"] for key, each in entities},
        "," if path.stem in _WITH_DECIMAL_COMMA else ".",
    )


def _read_languages() -> dict[str, _Language]:
    paths = (Path(__file__).parent / "translations").glob("*.json")
    return {path.stem: _read_language(path) for path in paths}


async def async_load_words(hass: HomeAssistant) -> None:
    """Keep the words that belong to the code that is running.

    After an update, the Marketplace empties Home Assistant's cache of them, and later fills it
    with those of the new release, while this code runs on until the restart.
    """
    hass.data[_LANGUAGES] = await hass.async_add_executor_job(_read_languages)


def _language(hass: HomeAssistant, code: str | None) -> _Language:
    languages = hass.data[_LANGUAGES]
    return languages.get(code or hass.config.language, languages[_ENGLISH])


def plain(text: str) -> str:
    """Return text that Markdown shows as it is, on one line."""
    return _PUNCTUATION.sub(r"\\\g<0>", " ".join(text.split()))


def number(hass: HomeAssistant, value: float, language: str | None = None) -> str:
    """Return a number as this language writes it, or else Home Assistant's."""
    return f"{value + 0.0:g}".replace(".", _language(hass, language).decimal_mark)


def entity_name(hass: HomeAssistant, key: str, language: str | None = None) -> str:
    """Return the name of the entity with this key, or else the key."""
    names = _language(hass, language).names
    # A subject whose protection can be switched off has no entity of its own.
    return names.get(key) or names.get(f"{key}_protection", key)


def alarm_data(hass: HomeAssistant, change: AlarmChange) -> dict[str, Any]:
    """Return what an event or a trigger says of an alarm."""
    return {
        "key": change.key,
        "name": entity_name(hass, change.key),
        "severity": change.severity.value,
        "cells": change.cells,
        "readings": change.readings,
        "at_full_charge": change.at_full_charge,
    }


def _in_words(
    hass: HomeAssistant, details: Mapping[str, str], language: str | None = None
) -> dict[str, str]:
    mark = _language(hass, language).decimal_mark
    words = {
        name: entity_name(hass, text, language)
        if name in _NAMED
        else _DECIMAL_POINT.sub(mark, text)
        for name, text in details.items()
    }
    if "others" in words:
        words["others"] = _KEY.sub(lambda key: entity_name(hass, key[0], language), words["others"])
    return words


def message(
    hass: HomeAssistant, key: str, details: Mapping[str, str], language: str | None = None
) -> str:
    """Return a message in this language, or else in Home Assistant's."""
    words, template = (
        _in_words(hass, details, language),
        _language(hass, language).messages.get(key),
    )
    return _PLACEHOLDER.sub(lambda name: words.get(name[1], "?"), template or key)


def advice_in_words(hass: HomeAssistant, finding: Finding, language: str | None = None) -> str:
    """Return what a finding means, and what to do about it."""
    key, cells, value, usual, cause = finding
    details = {
        name: "" if figure is None else number(hass, figure, language)
        for name, figure in (("value", value), ("usual", usual))
    }
    details["cells"] = ", ".join(map(str, cells))
    return message(hass, f"advice_{key}_{cause}" if cause else f"advice_{key}", details, language)


def for_any_reader(hass: HomeAssistant, details: Mapping[str, str]) -> dict[str, str]:
    """Return the placeholders of a text that the frontend translates.

    Its reader's language is not known. A German would read "3.555 V" as thousands of volts, so
    that becomes "3555 mV".
    """

    def in_thousandths(match: re.Match[str]) -> str:
        return f"{int(match[1] + match[2])} m{match[3]}"

    return _in_words(hass, {n: _THOUSANDTHS.sub(in_thousandths, t) for n, t in details.items()})


def _details(hass: HomeAssistant, err: BmsError, language: str | None) -> Mapping[str, str]:
    if isinstance(err, RestoreStoppedError):
        return err.details | {"cause": message(hass, err.cause.key, err.cause.details, language)}
    return err.details


@contextmanager
def translated_errors(hass: HomeAssistant) -> Iterator[None]:
    """Raise our errors as those that Home Assistant shows to the user, and logs in English."""
    try:
        yield
    except BmsError as err:
        kind = ServiceValidationError if isinstance(err, RejectedError) else HomeAssistantError
        raise kind(
            message(hass, err.key, _details(hass, err, _ENGLISH), _ENGLISH),
            translation_domain=DOMAIN,
            translation_key=err.key,
            translation_placeholders=for_any_reader(hass, _details(hass, err, None)),
        ) from err
