"""Reading numbers and sets of settings that a person has typed or pasted."""

from collections.abc import Iterable, Mapping
import re
from typing import Any
import unicodedata

from ..identity.cell_count import implied_cell_count
from ..model.errors import RejectedError
from ..protocols import PROTOCOLS
from ..protocols.base import Protocol
from ..protocols.setting import Setting

CELSIUS = "°C"
MAX_KEYS = 200
MAX_SHOWN = 60
# No register comes near this, and rounding larger numbers would take a while.
MAX_SIZE = 1e9

_NUMBER = re.compile(r"([-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+))\s*(° ?\S?|\S*)")
_WHOLE = re.compile(r"0x(?P<hex>[0-9a-f]{1,8})|(?P<decimal>[0-9]{1,10})(?:\.0*)?")
_MINUS = re.compile(r"[\u2010-\u2015\u2212]")


def _shown(value: object) -> str:
    return str(value)[:MAX_SHOWN]


def _tidy(value: object) -> str | None:
    text = "" if value is None else unicodedata.normalize("NFKC", _shown(value))
    return text.strip().lower() or None


def by_lower_key[T](pairs: Iterable[tuple[object, T]], *, in_file: bool = False) -> dict[str, T]:
    """Return a mapping with trimmed keys in lower case, unless two of them are then the same."""
    found: dict[str, T] = {}
    for typed, value in pairs:
        if (key := _tidy(typed) or "") in found:
            raise RejectedError("file_repeats" if in_file else "settings_repeat", text=key)
        found[key] = value
    return found


def is_backup(given: Mapping[object, object]) -> bool:
    """Tell a whole backup from a plain mapping of settings."""
    return any(
        _tidy(key) == "settings" and isinstance(value, Mapping) for key, value in given.items()
    )


def parse_whole(field: str, text: str, allowed: range) -> int:
    """Return a whole number, in decimal or hex. Rounding could hit the wrong address."""
    match = _WHOLE.fullmatch(text.strip().lower())
    number = match and (int(match["hex"], 16) if match["hex"] else int(match["decimal"]))
    if number is None or number not in allowed:
        raise RejectedError("bad_integer", field=field, lowest=allowed[0], highest=allowed[-1])
    return number


def _from_fahrenheit(number: float, setting: Setting) -> float:
    """Convert to °C. A step is shown to a tenth of a °F, and typing that means the step."""
    celsius = (number - 32) / 1.8
    step = setting.nearest(celsius)
    return step if round(step * 1.8 + 32, 1) == number else celsius


def _in_own_unit(number: float, typed: str, setting: Setting) -> float | None:
    """Convert from the unit that was typed, if it measures the same."""
    unit = setting.unit
    if unit == CELSIUS and typed.lstrip("°o") in ("c", "f"):
        return _from_fahrenheit(number, setting) if typed.endswith("f") else number
    if typed == "us":
        typed = "μs"
    if typed == unit.casefold():
        return number
    return number / 1000 if unit in ("V", "A", "s") and typed == f"m{unit.casefold()}" else None


def parse_number(setting: Setting, raw: object, temperature_unit: str = CELSIUS) -> float:
    """Return a number such as 3.65, "3,65" or "3650 mV". It may lie between two steps."""
    number = None
    if isinstance(raw, str) and len(raw) <= MAX_SHOWN:
        text = _MINUS.sub("-", unicodedata.normalize("NFKC", raw)).strip()
        match = _NUMBER.fullmatch(text)
        if match:
            implied = temperature_unit if setting.unit == CELSIUS else setting.unit
            unit = match[2].replace(" ", "").removesuffix("°") or implied
            number = _in_own_unit(float(match[1].replace(",", ".")), unit.casefold(), setting)
    elif isinstance(raw, int | float) and not isinstance(raw, bool):
        number = raw
    if number is None or not abs(number) < MAX_SIZE:
        shown = _shown(raw) if isinstance(raw, str | float | None) else type(raw).__name__
        raise RejectedError("not_a_number", setting=setting.key, value=shown, unit=setting.unit)
    return setting.nearest(number) if setting.is_on_step(number) else number


def parse_settings(
    given: Mapping[object, object], protocol: Protocol, cell_count: int | None
) -> dict[str, float]:
    """Return the values in a mapping of settings, or in a whole backup."""
    origin: dict[str, Any] = by_lower_key(given.items()) if is_backup(given) else {}
    typed = origin.get("settings", given)
    if not typed:
        raise RejectedError("no_settings_given")
    if len(typed) > MAX_KEYS:
        raise RejectedError("too_many_settings", limit=MAX_KEYS)
    typed = by_lower_key(typed.items())
    _check_protocol(_tidy(origin.get("protocol")), set(typed), protocol)
    if unknown := [key for key in typed if key not in protocol.settings]:
        raise RejectedError("unknown_settings", settings=", ".join(unknown[:10]))
    values = {key: parse_number(protocol.settings[key], raw) for key, raw in typed.items()}
    stated = _tidy(origin.get("cell_count"))
    theirs = parse_whole("cell_count", stated, range(1, 1000)) if stated else None
    check_cell_count(values, cell_count, theirs)
    return values


def check_cell_count(
    values: Mapping[str, float], ours: int | None, stated: int | None = None
) -> None:
    """Refuse settings that are for a pack of another cell count, as stated or as they imply."""
    theirs = stated or implied_cell_count(values, ours)
    if theirs and theirs != ours:
        raise RejectedError("other_cell_count", theirs=theirs, ours=ours)


def _check_protocol(stated: str | None, keys: set[str], protocol: Protocol) -> None:
    """Refuse another protocol's set. One that does not say is known by its keys."""
    for other in PROTOCOLS.values():
        if other.settings is protocol.settings or not other.settings or other.only_reads:
            continue
        usual = {key for key, setting in other.settings.items() if not setting.optional}
        whole = usual <= keys <= other.settings.keys()
        mostly_foreign = (
            keys <= other.settings.keys()
            and 2 * len(keys - protocol.settings.keys()) > len(keys) > len(usual) / 2
        )
        if stated == other.key or (stated is None and (whole or mostly_foreign)):
            raise RejectedError("other_protocol", theirs=other.name, ours=protocol.name)
    known = PROTOCOLS.get(str(stated))
    if stated is not None and (known is None or known.settings is not protocol.settings):
        raise RejectedError("other_protocol", theirs=_shown(stated), ours=protocol.name)
