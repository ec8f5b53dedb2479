"""What a home's past leaves behind: statistics, and the contents of the integration's files."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

# Seconds in a period of the recorder's short-term statistics.
PERIOD = 300
WATT_SECONDS_PER_KWH = 3_600_000


class Period(NamedTuple):
    """A sensor's values during one period, which starts at a Unix time."""

    start: float
    mean: float
    min: float
    max: float

    def inverted(self) -> Period:
        """Return it with the other sign."""
        return Period(self.start, -self.mean, -self.max, -self.min)


# The periods of each sensor, oldest first.
type Series = dict[str, list[Period]]


@dataclass(frozen=True)
class Past:
    """The past of one bus. Sensors go by their keys, and packs by their addresses."""

    bank: Series
    packs: dict[int, Series]
    # The `power` and `energy` of its panels, and the kWh that they had given at the end.
    solar: Series
    solar_total: float
    # The version of the stored files, and what each holds for a pack's address or another name.
    version: int
    stored: Mapping[str, Mapping[int | str, object]]
    # Each pack that has had incidents has a file of its own.
    incidents: Mapping[int, list[dict[str, object]]]

    def files(self, subentry_ids: Mapping[int, str]) -> dict[str, dict[str, object]]:
        """Return the contents of each file, for packs that have these ids by their addresses."""
        of_packs: dict[str, dict[str, object]] = {
            f"incidents.{subentry_ids[address]}": {"incidents": incidents}
            for address, incidents in self.incidents.items()
        }
        return of_packs | {
            name: {
                subentry_ids[key] if isinstance(key, int) else key: value
                for key, value in contents.items()
            }
            for name, contents in self.stored.items()
        }
