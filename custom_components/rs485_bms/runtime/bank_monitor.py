"""The bank on the bus device."""

from collections.abc import Iterable

from homeassistant.core import HomeAssistant, callback

from ..bms.bus.pack import Pack
from ..bms.derived.bank import in_parallel
from ..bms.derived.energy import Totals
from ..bms.derived.health.share import share_out
from ..bms.derived.member import Member, by_string
from ..bms.derived.outlook import Outlook
from .bank_view import BankView
from .pack_monitor import PackMonitor
from .view import View


class BankMonitor:
    """Shows the bank of one bus, and compares the currents of its packs."""

    def __init__(
        self, hass: HomeAssistant, view: View, monitors: Iterable[PackMonitor], in_series: int
    ) -> None:
        """Pick the packs that belong to the bank."""
        self._view = view
        self._bank_view = BankView(hass, view, Outlook())
        monitors = list(monitors)
        self._monitors = [monitor for monitor in monitors if monitor.in_bank]
        if in_series > 1:
            self._monitors.sort(key=lambda monitor: monitor.pack.address)
        strings = by_string((each, each.member.string) for each in self._monitors)
        self._in_whole_strings = [
            monitor
            for number, members in strings.items()
            if number is not None and len(members) == in_series
            for monitor in members
        ]
        # The packs whose string is not given, or has too many.
        self.loose_packs: list[Pack] = [
            monitor.pack
            for number, members in strings.items()
            if number is None or len(members) > in_series
            for monitor in members
        ]
        for monitor in monitors:
            if monitor not in self._in_whole_strings:
                monitor.health.checks.share.stand_alone()
        self._shared_at: float | None = None
        self._in_series = in_series
        self._totals = Totals()

    @property
    def members(self) -> list[Member] | None:
        """Return the bank's packs. A pack that has not had its chance yet is not missing."""
        if any(each.pack.reading is None and not each.pack.lost for each in self._monitors):
            return None
        return [each.member for each in self._monitors]

    @callback
    def reset_dead_band(self) -> None:
        """Show the next sums as they are, noise and all."""
        self._bank_view.reset_dead_band()

    @callback
    def show(self, now: float) -> None:
        """Publish the bank as its packs are now."""
        if (members := self.members) is None:
            return
        self._share_out(self._in_whole_strings, now)
        self._bank_view.show(members, now)
        if "energy_charged" not in self._view.values:
            self.show_energy(self._totals)

    def _share_out(self, monitors: list[PackMonitor], now: float) -> None:
        last, self._shared_at = self._shared_at, now
        # A pack that has never answered may be the partner of any other.
        all_known = all(monitor.derived.nominal_voltage for monitor in monitors)
        members = [(monitor.health, monitor.derived.nominal_voltage or 0) for monitor in monitors]
        for parallel in in_parallel(members, self._in_series):
            if len(parallel) == 1 and all_known:
                parallel[0].checks.share.stand_alone()
            else:
                peers = [peer for each in parallel if (peer := each.checks.as_parallel_pack())]
                share_out(peers, 0 if last is None else now - last)
            for each in parallel:
                each.show()

    @callback
    def show_energy(self, totals: Totals) -> None:
        """Publish the totals, once any power has been counted."""
        self._totals = totals
        is_counted = totals != Totals() or any(each.has_totals for each in self._monitors)
        self._bank_view.show_energy(totals if is_counted else None)
