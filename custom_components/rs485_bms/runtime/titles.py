"""The names of packs."""

from collections.abc import Mapping
from typing import Any

from homeassistant.config_entries import ConfigSubentry
from homeassistant.const import CONF_ADDRESS, CONF_PROTOCOL

from ..bms.protocols import PROTOCOLS


def pack_title(data: Mapping[str, Any]) -> str:
    """Return the name that a pack has until its owner gives it one."""
    return f"{PROTOCOLS[data[CONF_PROTOCOL]].name} {data[CONF_ADDRESS]}"


def changed_title(subentry: ConfigSubentry, data: Mapping[str, Any]) -> str:
    """Return a pack's name once it has this data. A name of its owner's stays."""
    return pack_title(data) if subentry.title == pack_title(subentry.data) else subentry.title
