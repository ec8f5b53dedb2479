"""Working out one pack's profile: its cell count, its chemistry and its scales."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from ..model.chemistry import CHEMISTRIES, WORKING_CELL
from ..model.profile import Profile, Scales
from ..model.reading import Reading
from ..protocols.base import Protocol
from .cell_count import CellCounter, guess_cell_count
from .chemistry import ChemistryCheck
from .fingerprint import CELL_COUNT, MODEL
from .record import PackRecord
from .scales import ScaleJudge


class Profiler:
    """Belongs to one record. When another pack answers, that pack gets a profiler of its own."""

    def __init__(
        self,
        record: PackRecord,
        protocol: Protocol,
        save_soon: Callable[[], None],
        must_withhold: Callable[[Scales], bool],
    ) -> None:
        """`must_withhold` tells whether these scales may be another pack's."""
        self.chemistry = ChemistryCheck(record)
        self.scale = ScaleJudge(record, protocol)
        self.cells = CellCounter(record.cell_count)
        self.profile = Profile(CHEMISTRIES[record.chemistry])
        self._record = record
        self._save_soon = save_soon
        self._must_withhold = must_withhold
        self.revise()

    def see_reading(
        self, reading: Reading, now: float, settings: Mapping[str, float], *, is_overheard: bool
    ) -> None:
        """Take in the live values of a new poll, beside the settings as they were last read."""
        self.cells.see(reading)
        self.cells.revise(reading, settings)
        self.chemistry.see_reading(reading)
        if self.scale.see_reading(reading, now, is_overheard=is_overheard):
            self._save_soon()
        old, evidence = self.profile, reading.evidence
        self.profile = replace(
            old,
            has_cells=old.has_cells or bool(reading.cells),
            direction=evidence.direction,
            current_trace=evidence.current_trace,
            gauge_trace=evidence.gauge_trace or old.gauge_trace,
            probes_near_marker={**old.probes_near_marker, **evidence.probes_near_marker},
        )
        self.revise()

    def see_absence(self) -> None:
        """Note that nothing is known from here to the next reading."""
        self.scale.counter.interrupt()
        trace = self.profile.gauge_trace._replace(remaining=None)
        self.profile = replace(self.profile, current_trace=None, gauge_trace=trace)

    def revise(self) -> None:
        """Bring the profile up to date with the record and with all that has been seen."""
        record, scales = self._record, self.scale.known
        if self.cells.count == record.fingerprint.get(CELL_COUNT, 0):
            record.cell_count = self.cells.count
        model = record.fingerprint.get(MODEL)
        self.profile = replace(
            self.profile,
            cell_count=self.cells.count,
            current_scale=scales.current,
            capacity_scale=scales.capacity,
            model=None if model is None else str(model),
            scale_is_unknown=self._must_withhold(scales),
        )

    def cells_in_series(self, reading: Reading) -> int | None:
        """Return the cell count. A guess is kept while it can be right, lest the capacity move."""
        if self.profile.cell_count:
            return self.profile.cell_count
        record, voltage = self._record, reading.values.get("voltage")
        count = record.guessed_cell_count
        if not count or (voltage and not WORKING_CELL[0] <= voltage / count <= WORKING_CELL[1]):
            count = guess_cell_count(reading.values, self.profile.chemistry)
        if count and count != record.guessed_cell_count:
            record.guessed_cell_count = count
            self._save_soon()
        return count
