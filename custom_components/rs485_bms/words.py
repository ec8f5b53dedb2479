"""Turning keys into translated words, and keeping foreign text harmless."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
import re

from homeassistant.core import HomeAssistant
from homeassistant.exceptions import HomeAssistantError, ServiceValidationError
from homeassistant.helpers.translation import async_get_cached_translations

from .bms.control.editor import RestoreStoppedError
from .bms.model.errors import BmsError, RejectedError
from .const import DOMAIN

_PUNCTUATION = re.compile(r"[!-/:-@\[-`{-~]")
_KEY = re.compile(r"[a-z]+(?:_[a-z]+)+")
# The details of an error that hold the key of a number or button.
_NAMED = ("setting", "other", "command")


def plain(text: str) -> str:
    """Return text that Markdown shows as it is, on one line."""
    return _PUNCTUATION.sub(r"\\\g<0>", " ".join(text.split()))


def _translated(hass: HomeAssistant, category: str, key: str, language: str | None) -> str | None:
    for each in (language or hass.config.language, "en"):
        strings = async_get_cached_translations(hass, each, category, DOMAIN)
        if text := strings.get(f"component.{DOMAIN}.{category}.{key}"):
            return text
    return None


def entity_name(hass: HomeAssistant, key: str, language: str | None = None) -> str:
    """Return the name of the entity with this key, or else the key."""
    for platform in ("number", "binary_sensor", "button", "switch", "sensor"):
        if name := _translated(hass, "entity", f"{platform}.{key}.name", language):
            return name
    # A subject whose protection can be switched off has no entity of its own.
    return _translated(hass, "entity", f"number.{key}_protection.name", language) or key


def _in_words(
    hass: HomeAssistant, details: Mapping[str, str], language: str | None = None
) -> dict[str, str]:
    words = {
        name: entity_name(hass, value, language) if name in _NAMED else value
        for name, value in details.items()
    }
    if "others" in words:
        words["others"] = _KEY.sub(lambda key: entity_name(hass, key[0], language), words["others"])
    return words


def message(
    hass: HomeAssistant, key: str, details: Mapping[str, str], language: str | None = None
) -> str:
    """Return a message in a language that is loaded, or else in Home Assistant's."""
    template = _translated(hass, "exceptions", f"{key}.message", language) or key
    return template.format_map(_in_words(hass, details, language))


@contextmanager
def translated_errors(hass: HomeAssistant) -> Iterator[None]:
    """Raise our errors as those that Home Assistant shows to the user."""
    try:
        yield
    except BmsError as err:
        details = _in_words(hass, err.details)
        if isinstance(err, RestoreStoppedError):
            details["cause"] = message(hass, err.cause.key, err.cause.details)
        kind = ServiceValidationError if isinstance(err, RejectedError) else HomeAssistantError
        raise kind(
            translation_domain=DOMAIN, translation_key=err.key, translation_placeholders=details
        ) from err
