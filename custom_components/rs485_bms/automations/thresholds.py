"""The triggers for a value beyond a threshold. They judge every reading, unfiltered."""

from typing import ClassVar, override

import voluptuous as vol

from homeassistant.const import CONF_FOR
from homeassistant.core import CALLBACK_TYPE, callback
from homeassistant.helpers.dispatcher import async_dispatcher_connect

from ..bms.bus.pack import Pack
from ..bms.derived.excursion import Excursion
from ..bms.derived.extremes import cells_at
from ..bms.model.reading import Reading
from ..runtime.signals import OUTLOOK_CHANGED, PACK_READ
from ..runtime.view import View
from ..words import number
from .base import BmsTrigger, Options, duration_option

# By how many volts and points a value must be back for its excursion to have ended at once.
CELL_HYSTERESIS, CHARGE_HYSTERESIS = 0.02, 2


def _threshold(name: str, least: float, most: float) -> Options:
    check = vol.All(vol.Coerce(float), vol.Range(min=least, max=most))
    return {vol.Required(name): check, **duration_option(CONF_FOR)}


class _Threshold(BmsTrigger):
    """Keeps an excursion for each device."""

    _excursions: dict[str, Excursion]

    def _begins(self, device_id: str, beyond_by: float, hysteresis: float) -> bool:
        lasting = self.options[CONF_FOR].total_seconds()
        excursion = self._excursions.setdefault(device_id, Excursion(lasting))
        return excursion.begins(beyond_by, hysteresis, self.hass.loop.time())


class CellVoltageAbove(_Threshold):
    """A pack's highest cell is above a voltage."""

    options_schema = _threshold("voltage", 1, 5)
    text: ClassVar = "cell_above"
    sign: ClassVar = 1

    @override
    def listen(self) -> list[CALLBACK_TYPE]:
        self._excursions = {}
        return [async_dispatcher_connect(self.hass, PACK_READ, self._pack_read)]

    def _volts(self, reading: Reading) -> float | None:
        # A cell without a value must not hide the others. A summary has only its extremes.
        pick, key = (max, "cell_voltage_max") if self.sign > 0 else (min, "cell_voltage_min")
        known = (cell for cell in reading.cells if cell is not None)
        return pick(known, default=reading.values.get(key))

    def _cells(self, reading: Reading, volts: float) -> dict[str, list[int]]:
        return {"cells": cells_at(reading.cells, volts)}

    @callback
    def _pack_read(self, view: View, pack: Pack) -> None:
        reading, threshold, device_id = pack.reading, self.options["voltage"], view.device_id
        if reading is None or (volts := self._volts(reading)) is None:
            return
        # A cell that is measured in steps of 0.1 V flickers between two of them.
        hysteresis = max(CELL_HYSTERESIS, 1.1 * (reading.cell_step or 0))
        beyond_by = self.sign * (volts - threshold)
        if not (self._begins(device_id, beyond_by, hysteresis) and self.target.has_pack(device_id)):
            return
        cells = self._cells(reading, volts)
        text = self.words(
            self.text if all(cells.values()) else f"{self.text}_unnamed",
            device_id,
            volts=number(self.hass, volts),
            threshold=number(self.hass, threshold),
            **{name: ", ".join(map(str, numbers)) for name, numbers in cells.items()},
        )
        title = self.words(f"{self.text}_title", device_id)
        self.fire(device_id, title, text, voltage=volts, **cells)


class CellVoltageBelow(CellVoltageAbove):
    """A pack's lowest cell is below a voltage."""

    text: ClassVar = "cell_below"
    sign: ClassVar = -1


class CellDifferenceAbove(CellVoltageAbove):
    """A pack's highest and lowest cell are further apart than a voltage."""

    options_schema = _threshold("voltage", 0.001, 5)
    text: ClassVar = "cells_apart"

    @override
    def _volts(self, reading: Reading) -> float | None:
        return reading.values.get("cell_voltage_delta")

    @override
    def _cells(self, reading: Reading, volts: float) -> dict[str, list[int]]:
        return {
            name: cells_at(reading.cells, reading.values[key])
            for name, key in (("highest", "cell_voltage_max"), ("lowest", "cell_voltage_min"))
        }


class ChargeLow(_Threshold):
    """A battery's usable charge is below a percentage."""

    options_schema = _threshold("percent", 0, 100)

    @override
    def listen(self) -> list[CALLBACK_TYPE]:
        self._excursions = {}
        return [async_dispatcher_connect(self.hass, OUTLOOK_CHANGED, self._outlook_changed)]

    @callback
    def _outlook_changed(self, view: View) -> None:
        device_id, reading = view.device_id, view.outlook.reading if view.outlook else Reading()
        if (percent := reading.values.get("usable_soc")) is None:
            return
        beyond_by = self.options["percent"] - percent
        if not self._begins(device_id, beyond_by, CHARGE_HYSTERESIS):
            return
        if device_id not in self.target.batteries():
            return
        details = reading.details["usable_soc"]
        reasons = {reason: details[reason] for reason in ("blocked", "missing")}
        sentences = [self.words("charge_low", device_id, percent=number(self.hass, percent))]
        sentences += (
            self.words(reason, device_id, packs=", ".join(names))
            for reason, names in reasons.items()
            if names and isinstance(names, list)
        )
        title = self.words("charge_low_title", device_id)
        self.fire(device_id, title, " ".join(sentences), percent=percent, **reasons)
