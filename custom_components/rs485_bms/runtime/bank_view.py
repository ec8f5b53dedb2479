"""Several packs as one device: the bank of a bus, or a combined battery."""

from collections.abc import Sequence
from operator import itemgetter

from homeassistant.core import CoreState, HomeAssistant, callback
from homeassistant.helpers.dispatcher import async_dispatcher_send

from ..bms.derived.bank import summarise
from ..bms.derived.dead_band import DeadBand
from ..bms.derived.energy import Totals
from ..bms.derived.member import Member
from ..bms.derived.outage import OutageFilter
from ..bms.derived.outlook import Outlook
from .pack_incidents import LAST_INCIDENT, publish_last_incident
from .signals import OUTLOOK_CHANGED
from .view import View


class BankView:
    """Feeds the bank's part of a view."""

    def __init__(self, hass: HomeAssistant, view: View, outlook: Outlook) -> None:
        """Start with nothing shown."""
        self._hass = hass
        self._view = view
        self._outlook = outlook
        self._outage = OutageFilter()
        self._direction = 0
        self._missing: object = []
        self._totals: Totals | None = None
        self._dead_band = DeadBand()

    @callback
    def reset_dead_band(self) -> None:
        """Show the next sums as they are, noise and all."""
        self._dead_band = DeadBand()

    @callback
    def show(self, members: Sequence[Member], now: float) -> None:
        """Publish the bank as these packs are now."""
        if self._outage.must_wait(members, now):
            return
        view, shown = self._view, self._view.details
        bank, outlook = summarise(members, self._direction), self._outlook.update(members, now)
        self._direction, view.outlook = bank.evidence.direction, self._outlook
        details = bank.details | outlook.details
        is_news = any(
            details[key] != shown.get(key) for key in ("problem", "usable_soc") if key in details
        )
        values = bank.values | outlook.values
        values = self._dead_band.filter(values, now, flush=is_news, packs=len(members))
        # Which pack holds an extreme changes with the noise, so it waits with the value.
        # A limit's new cause does not wait.
        waiting = {
            key: shown[key]
            for key in shown.keys() & details.keys() & {*self._dead_band.held}
            if details[key].get("cause") == shown[key].get("cause")
        }
        view.publish("bank", values | bank.flags, {**details, **waiting})
        self._show_last_incident(members)
        withheld = [each.name for each in members if each.withholds_current]
        missing = [*bank.details["problem"]["missing"], *withheld]  # type: ignore[misc]
        if missing != self._missing:
            self._missing = missing
            self.show_energy(self._totals)
        if self._hass.state is CoreState.running:
            async_dispatcher_send(self._hass, OUTLOOK_CHANGED, view)

    def _show_last_incident(self, members: Sequence[Member]) -> None:
        """Show the latest of the packs' incidents. It stays when its bus is gone."""
        known = [*(each.last_incident for each in members), self._view.details.get(LAST_INCIDENT)]
        publish_last_incident(
            self._view, max(filter(None, known), key=itemgetter("time"), default=None)
        )

    @callback
    def show_energy(self, totals: Totals | None) -> None:
        """Publish the totals, to which the packs that are missing add nothing."""
        self._totals = totals
        self._view.publish_energy(totals, {"missing": self._missing})
