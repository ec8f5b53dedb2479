"""A pack's limits, once all that they depend on has been read."""

from ..bms.bus.pack import Pack
from ..bms.derived.pack_limits import CellsInSeries, PackLimiter, PackLimits
from ..bms.derived.permission import Way
from ..bms.model.reading import Reading

# A master that has asked for nothing new for so many seconds has been through its round.
ROUND = 20.0


def _states_both(reading: Reading) -> bool:
    return all(f"{way}_current_limit" in reading.values for way in Way)


class LimitSource:
    """Belongs to the pack that answers."""

    def __init__(self, pack: Pack) -> None:
        """Start with no settings known."""
        self._pack = pack
        self._limiter = PackLimiter(
            pack.chemistry, states_trip_voltage=pack.protocol.states_trip_voltage
        )
        self._is_all_read = False
        # How many registers or replies have been overheard, and when the last new one was.
        self._overheard = 0, 0.0

    def limits(self, reading: Reading) -> PackLimits | None:
        """Return the limits for a new reading, unless they could be those of another chemistry."""
        pack, profiler = self._pack, self._pack.identity.profiler
        self._limiter.see_settings(pack.settings)
        if not self._is_all_read:
            is_overheard = pack.identity.is_overheard
            self._is_all_read = (self._has_heard_all if is_overheard else self._has_asked_all)(
                reading
            )
        chemistry = profiler.chemistry
        if not self._is_all_read or chemistry.is_unknown or chemistry.contradiction:
            return None
        count = profiler.cells_in_series(reading)
        cells = CellsInSeries(count, is_guessed=not pack.cell_count) if count else None
        return self._limiter.limits(reading, cells)

    def _has_asked_all(self, reading: Reading) -> bool:
        """Tell whether each read that may hold a limit was answered, or is known to be lacking."""
        protocol, state = self._pack.protocol, self._pack.state
        said, schedule = state.image.said, state.schedule
        has_settings = protocol.settings and protocol.settings_blocks and reading.mapped
        if has_settings and protocol.settings_blocks not in schedule.was_read:
            return False
        live = schedule.plan.in_use(protocol.live_blocks, said)
        return _states_both(reading) or all(read.keys[0] in said for read, wanted in live if wanted)

    def _has_heard_all(self, reading: Reading) -> bool:
        pack, (count, since) = self._pack, self._overheard
        if len(pack.image.said) > count:
            since = pack.read_at
            self._overheard = len(pack.image.said), since
        has_protections = all(f"{way}_overcurrent_protection" in pack.settings for way in Way)
        return _states_both(reading) or has_protections or pack.read_at - since >= ROUND
