"""A pack's health in its view."""

from homeassistant.core import HomeAssistant, callback
from homeassistant.util import dt as dt_util

from ..bms.bus.pack import Pack
from ..bms.derived.health.findings import Advice, Finding, Wait
from ..bms.derived.health.pack_health import Circumstances, PackHealth
from ..bms.derived.lifetime import Measurement
from ..words import advice_in_words
from .view import Details, View


def _describe_checks(findings: list[Finding], waiting: dict[str, Wait]) -> dict[str, object]:
    """Return which checks have had enough evidence, and what the others wait for."""
    found = {each.key for each in findings}
    waits = {key: reason.value for key, reason in waiting.items() if key not in found}
    # That one only counts days.
    checks = [key.value for key in Advice if key is not Advice.NOT_FULL_LATELY]
    return {"checked": [key for key in checks if key not in waits], "waiting": waits}


class HealthMonitor:
    """Feeds one pack's checks, and shows what they find."""

    def __init__(self, hass: HomeAssistant, pack: Pack, view: View) -> None:
        """Go on from the record of the pack that answers."""
        self._hass = hass
        self._pack = pack
        self._view = view
        self.checks = PackHealth(pack.identity.record.health, pack.chemistry)
        self._sampled_at: float | None = None
        self._news: object = None
        self._shown: object = None
        self._settings: object = None
        # What the pack has been seen to allow. One reading without cells does not undo it.
        self._measures: set[str] = {"last_full_charge"}

    @callback
    def see(self, *, is_cached: bool) -> None:
        """Take in the pack's latest reading, which a gateway may have repeated, or its absence."""
        pack = self._pack
        checks, reading = self.checks, pack.reading
        if not (reading and reading.values):
            checks.interrupt()
        elif pack.state.sampled_at != self._sampled_at:
            self._sampled_at = pack.state.sampled_at
            if pack.settings is not self._settings:
                self._settings = pack.settings
                off = [
                    subject.value for subject, is_on in pack.state.protections.items() if not is_on
                ]
                checks.protections.see_settings(pack.settings, off)
            chemistry = pack.identity.profiler.chemistry
            circumstances = Circumstances(
                is_cached=is_cached,
                is_summary=pack.protocol.is_summary,
                is_chemistry_in_doubt=chemistry.is_unknown or chemistry.contradiction is not None,
                sent_at=pack.parts_sent_at,
            )
            date = dt_util.utcnow().timestamp()
            if checks.see(reading, pack.read_at, date, circumstances):
                pack.state.schedule.check_soon(pack.protocol.settings_blocks, pack.read_at)
            self._note_for_report(date)
        self.show()

    def _note_for_report(self, date: float) -> None:
        identity, checks = self._pack.identity, self.checks
        lifetime, age = identity.record.lifetime, round(checks.record.age)
        if checks.new_capacity:
            lifetime.note_capacity(Measurement(round(date), age, [checks.new_capacity]))
        if by_cell := checks.resistance.by_cell:
            lifetime.note_resistances(Measurement(round(date), age, by_cell))

    @callback
    def show(self) -> None:
        """Publish the measures and the findings, if they have changed."""
        health, record = self.checks, self.checks.record
        # An inverter without a link to its battery answers, but has nothing to judge by.
        if not (self._pack.reading and self._pack.reading.values):
            self._shown = None
            self._view.publish("health", {})
            return
        sample = health.sample
        if sample and sample.cells and not sample.coarse_step and len(self._measures) == 1:
            self._measures |= {"cell_resistance", *["measured_capacity"] * health.is_lfp}
        findings, by_cell = health.findings(), health.resistance.by_cell
        measures = {
            "last_full_charge": record.gauge.full_at,
            "cell_resistance": health.resistance.median,
            "measured_capacity": record.capacity,
        }
        values: dict[str, object] = {key: measures[key] for key in self._measures}
        if health.share.is_parallel:
            values["current_share"] = health.share.percent
        news = [each[:2] for each in findings], record.capacity, record.gauge.full_at
        if news != self._news:
            self._news = news
            self._pack.identity.save_soon()
        waiting = health.waiting(self._pack.reading)
        is_counting = record.count is not None
        if (values, findings, by_cell, waiting, is_counting) == self._shown:
            return
        self._shown = values, findings, by_cell, waiting, is_counting
        values = values | {"advice": bool(findings)}
        if record.gauge.full_at is not None:
            values["last_full_charge"] = dt_util.utc_from_timestamp(record.gauge.full_at)
        details: Details = {
            "advice": self._describe(findings) | _describe_checks(findings, waiting),
            "cell_resistance": {"by_cell": by_cell},
            "measured_capacity": {"counting": is_counting},
        }
        self._view.publish("health", values, details)

    def _describe(self, findings: list[Finding]) -> dict[str, object]:
        return {
            "active": list(dict.fromkeys(each.key.value for each in findings)),
            "cells": sorted({cell for each in findings for cell in each.cells}),
            "findings": [
                {
                    "key": each.key.value,
                    "cells": list(each.cells),
                    "value": each.value,
                    "usual": each.usual,
                }
                | ({"cause": each.cause} if each.cause else {})
                for each in findings
            ],
            "messages": [advice_in_words(self._hass, each) for each in findings],
        }
