"""A pack's limits, once all that they depend on has been read."""

from ..bms.bus.pack import Pack
from ..bms.derived.pack_limits import CellsInSeries, PackLimiter, PackLimits
from ..bms.model.reading import Reading

# Seconds for which the limits wait for the pack's protections. A master may never ask for them.
PATIENCE, PATIENCE_OVERHEARD = 120.0, 3.0


class LimitSource:
    """Belongs to the pack that answers."""

    def __init__(self, pack: Pack) -> None:
        """Start with no settings known."""
        self._pack = pack
        self._limiter = PackLimiter(
            pack.chemistry, states_trip_voltage=pack.protocol.states_trip_voltage
        )
        self._waits_since: float | None = None
        self._has_waited = False

    def limits(self, reading: Reading) -> PackLimits | None:
        """Return the limits for a new reading, unless they could be those of another chemistry."""
        pack, profiler = self._pack, self._pack.identity.profiler
        self._limiter.see_settings(pack.settings)
        self._has_waited = self._has_waited or not self._awaits_settings(reading)
        chemistry = profiler.chemistry
        if not self._has_waited or chemistry.is_unknown or chemistry.contradiction:
            return None
        count = profiler.cells_in_series(reading)
        cells = CellsInSeries(count, is_guessed=not pack.cell_count) if count else None
        return self._limiter.limits(reading, cells)

    def _awaits_settings(self, reading: Reading) -> bool:
        pack, protocol = self._pack, self._pack.protocol
        if pack.settings or not (protocol.settings and reading.mapped):
            return False
        if self._waits_since is None:
            self._waits_since = pack.read_at
        patience = PATIENCE_OVERHEARD if pack.identity.is_overheard else PATIENCE
        was_asked = protocol.settings_blocks in pack.state.schedule.was_read
        return not was_asked and pack.read_at - self._waits_since < patience
