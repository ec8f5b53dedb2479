"""One pack in Home Assistant: its device, and all that is worked out from its readings."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from homeassistant.config_entries import ConfigSubentry
from homeassistant.const import CONF_ADDRESS, CONF_PROTOCOL
from homeassistant.core import CoreState, callback
from homeassistant.helpers import device_registry as dr
from homeassistant.util import dt as dt_util

from ..bms.bus.pack import Pack
from ..bms.derived.alarms import AlarmChange, alarm_changes
from ..bms.derived.energy import Integrator, Totals
from ..bms.derived.estimates import Charge, SmoothedCurrent, guess_cell_count
from ..bms.derived.quiet import Quiet
from ..bms.model.chemistry import CHEMISTRIES
from ..bms.model.reading import Identity, Reading, Traits
from ..bms.protocols import PROTOCOLS
from ..const import CONF_CHEMISTRY, CONF_CURRENT_SCALE, CONF_IN_BANK, DOMAIN
from ..storage import BANK, Memory
from .view import View

if TYPE_CHECKING:
    from ..coordinator import BmsCoordinator

# A round of slow packs can take a minute or two. Longer pauses are gaps in the data.
LONGEST_GAP = 120.0
GAP_POLLS = 3


class PackMonitor:
    """Feeds a pack's view."""

    def __init__(self, coordinator: BmsCoordinator, subentry: ConfigSubentry) -> None:
        """Build the pack from its subentry and from what is remembered of it."""
        self.id = subentry.subentry_id
        self.in_bank: bool = subentry.data[CONF_IN_BANK]
        self.view = View(self.id, self.id)
        self.charge: Charge | None = None
        # Set by the event entity.
        self.on_alarm: Callable[[AlarmChange], None] | None = None
        self._coordinator = coordinator
        self._hass = coordinator.hass
        self._stores = coordinator.stores

        data = subentry.data
        kind = f"{data[CONF_PROTOCOL]}/{data[CONF_CHEMISTRY]}"
        memory = self._stores.memories.get(self.id)
        if memory is None or memory.kind != kind:
            memory = self._stores.memories[self.id] = Memory(kind)
        self._memory = memory
        self.pack = Pack(
            subentry.title,
            data[CONF_ADDRESS],
            PROTOCOLS[data[CONF_PROTOCOL]],
            CHEMISTRIES[data[CONF_CHEMISTRY]],
            Traits(data.get(CONF_CURRENT_SCALE), memory.cell_count),
        )
        self._integrator = Integrator(max(LONGEST_GAP, GAP_POLLS * coordinator.interval))
        self._current = SmoothedCurrent()
        self._quiet = Quiet()
        self._alarms: dict[str, bool] = {}
        self._identity: Identity | None = None
        self._clock_read_at: float | None = None
        self._drift: float | None = None

        self.device_id = (
            dr.async_get(self._hass)
            .async_get_or_create(
                config_entry_id=coordinator.config_entry.entry_id,
                config_subentry_id=self.id,
                identifiers={(DOMAIN, self.id)},
                name=subentry.title,
                via_device_id=coordinator.device_id,
            )
            .id
        )

    @callback
    def refresh_name(self) -> None:
        """Call the pack what its owner calls it."""
        if device := dr.async_get(self._hass).async_get(self.device_id):
            self.pack.name = device.name_by_user or device.name or self.pack.name

    @callback
    def show_reading(self) -> None:
        """Publish the pack's latest reading, or its absence."""
        reading, now = self.pack.reading, self.pack.read_at
        if reading is None:
            self.charge = None
            self._integrator.interrupt()
            self._current.update(None, now)
            self._quiet = Quiet()
            self.view.publish("live", {})
            self.show_details()
            self.show_energy()
            return
        estimates = self._estimate(reading, now)
        self._count_energy(reading, now)
        # The numbers behind an alarm are wanted as they are.
        alarmed, self._alarms = reading.alarms != self._alarms, reading.alarms
        values = self._quiet.filter(reading.values | estimates, now, flush=alarmed)
        values |= reading.flags | reading.alarms | {"alarm": True}
        self.view.publish("live", values, reading.details)
        if "energy_charged" not in self.view.values:
            self.show_energy()
        if self._identity is None:
            self.show_details()
        self._fire_alarms(reading)

    def _estimate(self, reading: Reading, now: float) -> dict[str, float | None]:
        pack, memory = self.pack, self._memory
        if memory.cell_count != pack.traits.cell_count:
            memory.cell_count = pack.traits.cell_count
            self._coordinator.save_soon()
        cells = memory.cell_count or memory.guessed_cell_count
        if not cells and (cells := guess_cell_count(reading.values, pack.chemistry)):
            # Guessed once, so that the capacity does not jump about with the voltage.
            memory.guessed_cell_count = cells
            self._coordinator.save_soon()
        current = self._current.update(reading.values.get("current"), now)
        if not (cells and reading.values):
            self.charge = None
            return {}
        self.charge = Charge.of(reading.values, cells * pack.chemistry.nominal, current)
        return self.charge.values()

    def _count_energy(self, reading: Reading, now: float) -> None:
        if (power := reading.values.get("power")) is None:
            if not reading.values:
                self._integrator.interrupt()
            return
        increment = self._integrator.add(now, power, self.charge and self.charge.capacity)
        energy = self._stores.energy
        energy.setdefault(self.id, Totals()).add(increment)
        if self.in_bank and BANK in energy:
            energy[BANK].add(increment)

    def _fire_alarms(self, reading: Reading) -> None:
        # Until automations are listening, an event would be lost on them.
        if self.on_alarm is None or self._hass.state is not CoreState.running:
            return
        for change in alarm_changes(self._memory.alarms, reading):
            self.on_alarm(change)
            self._coordinator.save_soon()

    @callback
    def show_energy(self) -> None:
        """Publish the totals that are stored."""
        counted = self.pack.reading is not None and self.id in self._stores.energy
        stored = self._stores.stored_energy.get(self.id, Totals())
        self.view.publish_energy(stored if counted else None)

    @callback
    def show_details(self) -> None:
        """Publish the identity and the clock's drift."""
        pack = self.pack
        values: dict[str, object] = {}
        if pack.reading is not None:
            values |= {key: text for key, text in pack.identity.extra.items() if text}
            if self._measure_drift():
                values["clock_drift"] = self._drift
        self.view.publish("details", values)
        if pack.identity != self._identity and pack.reading:
            identity = self._identity = pack.identity
            fields: dict[str, Any] = {
                "manufacturer": identity.manufacturer or pack.protocol.name,
                "model": identity.model,
                "serial_number": identity.serial,
                "sw_version": identity.firmware,
                "hw_version": identity.hardware,
            }
            # What is not read at the moment stays as it was.
            known = {name: text for name, text in fields.items() if text}
            dr.async_get(self._hass).async_update_device(self.device_id, **known)

    def _measure_drift(self) -> bool:
        """Compare a newly read clock with ours, and tell whether the pack has one."""
        clock, image = self.pack.protocol.clock, self.pack.image
        words = clock and clock.read(image.words)
        if not (clock and words and self.pack.reading and self.pack.reading.mapped):
            return False
        read_at = image.times[clock.block.start]
        if read_at != self._clock_read_at:
            self._clock_read_at = read_at
            drift = clock.drift(words, dt_util.now())
            if drift is not None:
                drift = round(drift + self._hass.loop.time() - read_at)
            # The clock counts whole seconds, so a second either way is noise.
            if drift is None or self._drift is None or abs(drift - self._drift) > 1:
                self._drift = drift
        return True
