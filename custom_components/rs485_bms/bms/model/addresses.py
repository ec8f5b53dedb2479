"""Bus addresses as people type and read them."""

from collections.abc import Iterable
from itertools import groupby
import re
import unicodedata

from .errors import RejectedError

MAX_TEXT = 200
HIGHEST = 255

_DASH = re.compile(r"\s*(?:[-\u2010-\u2015\u2212]|\.\.)\s*")
_SEPARATORS = re.compile(r"[\s,;\ufeff\u200b]+")
_NUMBER = re.compile(r"0x(?P<prefixed>[0-9a-f]+)|(?P<suffixed>[0-9a-f]+)h|(?P<plain>[0-9]+)")


def parse_addresses(text: str) -> list[int]:
    """Return the addresses in a text such as "1-4, 7" or "0x30-0x33; F7h"."""
    if len(text) > MAX_TEXT:
        raise RejectedError("addresses_too_long", limit=MAX_TEXT)
    addresses: set[int] = set()
    text = _DASH.sub("-", unicodedata.normalize("NFKC", text))
    for part in filter(None, _SEPARATORS.split(text)):
        ends = [_number(end, part) for end in part.split("-")]
        if len(ends) > 2 or ends[0] > ends[-1]:
            raise RejectedError("addresses_invalid", text=part)
        addresses.update(range(ends[0], ends[-1] + 1))
    return sorted(addresses)


def _number(text: str, part: str) -> int:
    match = _NUMBER.fullmatch(text.lower())
    if match is None:
        raise RejectedError("addresses_invalid", text=part)
    digits = match["prefixed"] or match["suffixed"]
    number = int(digits, 16) if digits else int(match["plain"])
    if number > HIGHEST:
        raise RejectedError("address_out_of_range", text=part)
    return number


def show_address(address: int) -> str:
    """Return an address in decimal and hex, since vendors use both."""
    return f"{address} (0x{address:02X})"


def show_addresses(addresses: Iterable[int]) -> str:
    """Return addresses with their runs shortened, as in "1-4, 7"."""
    parts = []
    for _, group in groupby(enumerate(sorted(addresses)), lambda pair: pair[1] - pair[0]):
        first, *rest = (address for _, address in group)
        parts.append(f"{first}-{rest[-1]}" if rest else str(first))
    return ", ".join(parts)
