"""Names and defaults of the configuration."""

from typing import Final

DOMAIN: Final = "rs485_bms"
SUBENTRY_PACK: Final = "pack"
AUTO: Final = "auto"

CONF_ADDRESSES: Final = "addresses"
CONF_ADVANCED: Final = "advanced"
CONF_BAUDRATE: Final = "baudrate"
CONF_BUSES: Final = "buses"
CONF_FRAMING: Final = "framing"
CONF_LISTEN_ONLY: Final = "listen_only"
CONF_PACKS: Final = "packs"
CONF_SEARCH_ALL: Final = "search_all"
CONF_ONLY_NOISE: Final = "only_noise"
CONF_WIRE_FORMAT: Final = "wire_format"

CONF_ALLOW_WRITES: Final = "allow_writes"
CONF_MAX_CHARGE_CURRENT: Final = "max_charge_current"
CONF_MAX_CHARGE_VOLTAGE: Final = "max_charge_voltage"
CONF_MAX_DISCHARGE_CURRENT: Final = "max_discharge_current"
CONF_PACKS_IN_SERIES: Final = "packs_in_series"
CONF_REQUEST_GAP: Final = "request_gap"

CONF_CAPACITY_SCALE: Final = "capacity_scale"
CONF_CHEMISTRY: Final = "chemistry"
CONF_CURRENT_SCALE: Final = "current_scale"
CONF_IN_BANK: Final = "in_bank"
CONF_STRING: Final = "string"

DEFAULT_CHEMISTRY: Final = "lfp"
DEFAULT_SCAN_INTERVAL: Final = 5
CONF_EARLIER_PACK: Final = "earlier_pack"
CONF_LIKE_PACKS: Final = "like_packs"
