"""The bank on the bus device."""

from collections.abc import Iterable

from homeassistant.core import callback

from ..bms.bus.pack import Pack
from ..bms.derived.bank import Member, by_string, in_parallel, summarise
from ..bms.derived.dead_band import DeadBand
from ..bms.derived.energy import Totals
from ..bms.derived.health.share import share_out
from .pack_monitor import PackMonitor
from .view import View


class BankMonitor:
    """Feeds the bank's part of the bus's view."""

    def __init__(self, view: View, monitors: Iterable[PackMonitor], in_series: int) -> None:
        """Pick the packs that belong to the bank."""
        self._view = view
        monitors = list(monitors)
        self._monitors = [monitor for monitor in monitors if monitor.in_bank]
        if in_series > 1:
            self._monitors.sort(key=lambda monitor: monitor.pack.address)
        # Without strings, each pack is one.
        self._string_of = {
            each: (each.string or None) if in_series > 1 else number
            for number, each in enumerate(monitors)
        }
        strings = by_string((each, self._string_of[each]) for each in self._monitors)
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
        self._missing: object = []
        self._totals: Totals | None = None
        self._dead_band = DeadBand()

    @callback
    def reset_dead_band(self) -> None:
        """Show the next sums as they are, noise and all."""
        self._dead_band = DeadBand()

    @callback
    def show(self, now: float) -> None:
        """Publish the bank as its packs are now."""
        monitors, shown = self._monitors, self._view.details
        # A pack that has not had its chance yet is not missing.
        if any(each.pack.reading is None and not each.pack.lost for each in monitors):
            return
        self._share_out(self._in_whole_strings, now)
        members = [
            Member(
                m.pack.name, m.pack.reading, m.derived.charge, self._string_of[m], m.pack.is_asleep
            )
            for m in monitors
        ]
        bank = summarise(members, self._in_series)
        alarmed = bank.details["problem"] != shown.get("problem")
        values = self._dead_band.filter(bank.values, now, flush=alarmed, packs=len(monitors))
        # Which pack holds an extreme changes with the noise, so it waits with the value.
        waiting = {key: shown[key] for key in self._dead_band.held if key in shown}
        self._view.publish("bank", values | bank.flags, {**bank.details, **waiting})
        withheld = [each.pack.name for each in monitors if each.withholds_current]
        missing = [*bank.details["problem"]["missing"], *withheld]  # type: ignore[misc]
        if missing != self._missing or "energy_charged" not in self._view.values:
            self._missing = missing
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
    def show_energy(self, totals: Totals | None) -> None:
        """Publish the totals, to which the packs that are missing add nothing."""
        self._totals = totals
        is_counted = totals != Totals() or any(each.has_totals for each in self._monitors)
        self._view.publish_energy(totals if is_counted else None, {"missing": self._missing})
