"""A pack's readings in its view, with all that is worked out from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from homeassistant.core import CoreState, HomeAssistant, callback
from homeassistant.helpers.dispatcher import async_dispatcher_send
from homeassistant.util import dt as dt_util

from ..bms.bus.pack import Pack
from ..bms.derived.alarms import AlarmTracker
from ..bms.derived.bound import Bound, LimitCause, Maxima
from ..bms.derived.dead_band import DeadBand
from ..bms.derived.energy import ChargeLevel, Integrator, Totals
from ..bms.derived.estimates import Charge, SmoothedCurrent
from ..bms.derived.extremes import Extremes
from ..bms.derived.member import Member
from ..bms.derived.outlook import Outlook
from ..bms.derived.pack_limits import PackLimits
from ..bms.derived.permission import Permission, PermissionJudge, Way
from ..bms.model.reading import Reading
from ..storage import BANK, Stores
from .health_monitor import HealthMonitor
from .limit_source import LimitSource
from .signals import ALARM_CHANGED, ENERGY_COUNTED, OUTLOOK_CHANGED, PACK_READ
from .view import View

# A round of slow packs can take a minute or two. Longer pauses are gaps in the data.
LONGEST_GAP = 120.0
GAP_POLLS = 3


@dataclass(slots=True)
class Derived:
    """What is worked out from one pack's readings, and has to be kept from one to the next."""

    integrator: Integrator
    alarm_tracker: AlarmTracker
    limit_source: LimitSource
    charge: Charge | None = None
    # These outlast an absence, unlike the charge. The capacity is in kWh.
    nominal_voltage: float | None = None
    capacity: float | None = None
    judge: PermissionJudge = field(default_factory=PermissionJudge)
    permissions: Mapping[Way, Permission] = field(default_factory=dict)
    limits: PackLimits | None = None
    outlook: Outlook = field(default_factory=Outlook)
    current: SmoothedCurrent = field(default_factory=SmoothedCurrent)
    dead_band: DeadBand = field(default_factory=DeadBand)
    extremes: Extremes = field(default_factory=Extremes)
    alarms: dict[str, bool] = field(default_factory=dict)
    clock_read_at: float | None = None
    drift: float | None = None


class PackMonitor:
    """Feeds a pack's view."""

    def __init__(
        self,
        hass: HomeAssistant,
        stores: Stores,
        pack: Pack,
        view: View,
        *,
        in_bank: bool,
        wiring: Member,
        interval: float,
    ) -> None:
        """Start with nothing shown. `wiring` is the pack's place in its bank."""
        self.pack = pack
        self.in_bank = in_bank
        self._wiring = wiring
        self._hass = hass
        self._stores = stores
        self._view = view
        self._id = view.owner_id
        self._longest_gap = max(LONGEST_GAP, GAP_POLLS * interval)

    @property
    def derived(self) -> Derived:
        """Return what is worked out from the readings of the pack that answers."""
        return self.pack.state.part(self._new_derived)

    @property
    def health(self) -> HealthMonitor:
        """Return the checks of the pack that answers."""
        return self.pack.state.part(self._new_health)

    def _new_derived(self) -> Derived:
        alarms = AlarmTracker(self.pack.identity.records.alarms, self.pack.chemistry)
        source, capacity = LimitSource(self.pack), self.pack.identity.record.energy_capacity
        return Derived(Integrator(self._longest_gap), alarms, source, capacity=capacity)

    def _new_health(self) -> HealthMonitor:
        return HealthMonitor(self._hass, self.pack, self._view)

    @property
    def member(self) -> Member:
        """Return the pack as part of a battery."""
        pack, derived, identity = self.pack, self.derived, self.pack.identity
        return self._wiring._replace(
            name=pack.name,
            # The reading of a pack that has just taken another's place is not judged yet.
            reading=pack.reading if derived.permissions else None,
            charge=derived.charge,
            capacity=derived.capacity,
            permissions=derived.permissions,
            limits=derived.limits,
            stops_charge=identity.record.stops_charge,
            displaced_stops_charge=identity.records.own.stops_charge and identity.has_lost_own_pack,
            read_at=pack.read_at,
            is_asleep=pack.is_asleep,
            last_incident=self._view.details.get("last_incident"),
            withholds_current=self._withholds_current,
        )

    @property
    def has_totals(self) -> bool:
        """Tell whether any of its power has ever been counted."""
        return self._id in self._stores.energy

    @property
    def _withholds_current(self) -> bool:
        """Tell whether it answers, but with a current whose scale or sign is not known."""
        reading = self.pack.reading
        has_one = reading and (reading.evidence.counts or reading.evidence.has_reversed_current)
        return bool(reading and has_one and "current" not in reading.values)

    @callback
    def reset_dead_band(self) -> None:
        """Show the next reading as it is, noise and all."""
        self.derived.dead_band, self.derived.extremes = DeadBand(), Extremes()

    def _interrupt(self) -> None:
        """Carry nothing over an absence but what the change in charge can vouch for."""
        self.derived.charge = self._view.outlook = None
        self.derived.outlook.interrupt()
        self.derived.integrator.interrupt()
        self.derived.current = SmoothedCurrent()
        self.reset_dead_band()

    @callback
    def show_reading(self, *, is_cached: bool) -> None:
        """Publish the pack's latest reading, or its absence."""
        reading, now = self.pack.reading, self.pack.read_at
        self.health.see(is_cached=is_cached)
        if reading is None:
            self._interrupt()
            self._view.publish("live", {"asleep": True} if self.pack.is_asleep else {})
            self.show_energy()
            return
        estimates = self._estimate(reading, now)
        outlook = self._look_out(reading, now)
        estimates |= outlook.values
        self._count_energy(reading, now)
        # The numbers behind an alarm are wanted as they are.
        alarmed, self.derived.alarms = reading.alarms != self.derived.alarms, reading.alarms
        values = self.derived.dead_band.filter(reading.values | estimates, now, flush=alarmed)
        details = reading.details | outlook.details
        details |= self.derived.extremes.name(reading, values, now)
        values.update(reading.flags)
        values.update(reading.alarms, alarm=True)
        if self.pack.protocol.sleeps_at_rest:
            values["asleep"] = False
        self._view.publish("live", values, details)
        if "energy_charged" not in self._view.values:
            self.show_energy()
        self._tell_automations(reading, now)

    def _look_out(self, reading: Reading, now: float) -> Reading:
        """Return the usable charge and the limits that the pack would have on its own."""
        derived, wiring = self.derived, self._wiring
        derived.permissions = derived.judge.judge(reading)
        derived.limits = derived.limit_source.limits(reading)
        if derived.limits:
            self._note_whether_it_stops_charge(derived.limits.currents[Way.CHARGE])
        maxima = wiring.maxima if self.in_bank else Maxima()
        maxima = maxima._replace(voltage=maxima.voltage and maxima.voltage / wiring.in_series)
        self._view.outlook = derived.outlook
        alone = self.member._replace(
            string=0, in_series=1, maxima=maxima, displaced_stops_charge=False
        )
        return derived.outlook.update([alone], now)

    def _note_whether_it_stops_charge(self, limit: Bound) -> None:
        """Store it, so that a restart while the pack is silent does not let frozen cells charge."""
        identity, is_cut_off = (
            self.pack.identity,
            self.derived.permissions[Way.CHARGE] is Permission.CUT_OFF,
        )
        stops = not (limit.value or is_cut_off) and limit.cause in (LimitCause.COLD, LimitCause.HOT)
        if stops != identity.record.stops_charge and not identity.may_be_another_pack:
            identity.record.stops_charge = stops
            identity.save_soon()

    def _estimate(self, reading: Reading, now: float) -> dict[str, float | None]:
        pack = self.pack
        cells = pack.identity.profiler.cells_in_series(reading)
        current = self.derived.current.update(reading.values.get("current"), now)
        if not (cells and reading.values):
            self.derived.charge = None
            return {}
        self.derived.nominal_voltage = cells * pack.chemistry.nominal
        # Without the cells' nominal voltage, ampere hours cannot be turned into energy.
        is_unknown = pack.identity.profiler.chemistry.is_unknown
        values = {} if is_unknown else reading.values | {"full_capacity": reading.capacity}
        self.derived.charge = Charge.of(values, self.derived.nominal_voltage, current)
        self.derived.capacity = self.derived.charge.capacity or self.derived.capacity
        return self.derived.charge.values()

    def _count_energy(self, reading: Reading, now: float) -> None:
        if self.pack.identity.was_elsewhere:
            # Its energy meanwhile has been counted at the address at which it answered.
            self.derived.integrator = Integrator(self._longest_gap)
        if (power := reading.values.get("power")) is None:
            if not reading.values:
                self.derived.integrator.interrupt()
            return
        charge, level = self.derived.charge, None
        if charge and charge.stored is not None and (voltage := reading.values.get("voltage")):
            level = ChargeLevel(1000 * charge.stored / charge.nominal_voltage, voltage)
        increment = self.derived.integrator.add(now, power, charge and charge.capacity, level)
        energy = self._stores.energy
        energy.setdefault(self._id, Totals()).add(increment)
        self.pack.identity.record.lifetime.energy.add(increment)
        if not self.in_bank:
            return
        if BANK in energy:
            energy[BANK].add(increment)
        async_dispatcher_send(self._hass, ENERGY_COUNTED, self._wiring.bus, increment)

    def _tell_automations(self, reading: Reading, now: float) -> None:
        # Until automations are listening, an event would be lost on them.
        if (hass := self._hass).state is not CoreState.running:
            return
        for change in self.derived.alarm_tracker.changes(reading, now):
            async_dispatcher_send(hass, ALARM_CHANGED, self._view, change)
            self.pack.identity.save_soon()
        async_dispatcher_send(hass, PACK_READ, self._view, self.pack)
        async_dispatcher_send(hass, OUTLOOK_CHANGED, self._view)

    @callback
    def show_energy(self) -> None:
        """Publish the totals that are stored."""
        counted = self.pack.reading is not None and self.has_totals
        stored = self._stores.stored_energy.get(self._id, Totals())
        self._view.publish_energy(stored if counted else None)

    @callback
    def show_details(self) -> None:
        """Publish the identity and the clock's drift."""
        pack = self.pack
        values: dict[str, object] = {}
        if pack.reading is not None:
            values |= {key: text for key, text in pack.nameplate.extra.items() if text}
            if self._measure_drift():
                values["clock_drift"] = self.derived.drift
        self._view.publish("details", values)

    def _measure_drift(self) -> bool:
        """Compare a newly read clock with ours, and tell whether the pack has one."""
        clock, image = self.pack.protocol.clock, self.pack.image
        words = clock and clock.read(image.said)
        if not (clock and words and self.pack.reading and self.pack.reading.mapped):
            return False
        read_at = image.times[clock.block.start]
        if read_at != self.derived.clock_read_at:
            self.derived.clock_read_at = read_at
            drift = clock.drift(words, dt_util.now())
            if drift is not None:
                drift = round(drift + self._hass.loop.time() - read_at)
            # The clock counts whole seconds, so a second either way is noise.
            if drift is None or self.derived.drift is None or abs(drift - self.derived.drift) > 1:
                self.derived.drift = drift
        return True
