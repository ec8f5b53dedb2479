"""A value between two steps never makes a protection weaker, whichever way it is written."""

import struct

import pytest

from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from custom_components.rs485_bms.bms.settings.typed import parse_number
from homeassistant.util.unit_system import US_CUSTOMARY_SYSTEM
from tests.rig import WRITES, steady

from .test_card_commands import ask

SETTINGS = [each for kind in ("pace", "renogy") for each in PROTOCOLS[kind].settings.values()]


def written(setting, raw):
    return setting.snap(parse_number(setting, raw))


def some_steps(setting):
    low, high = (round(end / setting.step) for end in setting.bounds)
    return [round(n * setting.step, 3) for n in range(low, high, (high - low) // 300 or 1)]


def test_every_setting_is_rounded_to_its_safe_side():
    for setting in SETTINGS:
        key, step = setting.key, setting.step
        for below in some_steps(setting):
            above = round(below + step, 3)
            if key.startswith(("balance", "full_charge", "sleep")):
                expected = [below, above]
            elif ("under" in key or key == "low_soc_alarm") and not key.endswith("delay"):
                expected = [above, above]
            else:
                expected = [below, below]
            assert [written(setting, below + part * step) for part in (0.1, 0.9)] == expected, key


def test_noise_moves_no_value_off_its_step():
    for setting in SETTINGS:
        for value in some_steps(setting):
            forms = [value + 1e-12, value - 1e-12, *struct.unpack("f", struct.pack("f", value))]
            if setting.unit == "°C":
                forms += [f"{value * 1.8 + 32:.{digits}f} °F" for digits in (1, 2)]
            elif setting.unit in ("V", "A", "s"):
                forms.append(f"{value * 1000:.0f} m{setting.unit}")
            assert {written(setting, form) for form in forms} == {value}, setting.key


async def by_number(rig, key, value, unit):
    await rig.set(key, value)


async def by_action(rig, key, value, unit):
    await rig.act("restore_settings", settings={key: f"{value} {unit}"})


async def by_card(rig, key, value, unit):
    review = await ask(rig, "review", draft={key: str(value)})
    await ask(rig, "apply", changes=review["changes"])


@pytest.mark.parametrize("write", [by_number, by_action, by_card])
async def test_each_way_to_write(rig, write):
    rig.hass.config.units = US_CUSTOMARY_SYSTEM
    await rig.start(pack := steady("renogy", 48), options=WRITES)
    # Renogy's document has 0.1 V and 0.1 °C for these registers.
    for key, value, unit, register, word in (
        ("cell_overvoltage_alarm", 3.55, "V", 5201, 35),
        ("cell_undervoltage_protection", 2.61, "V", 5203, 27),
        # 53.89 and 6.11 °C. The second is what 6.1 °C is shown as.
        ("charge_overtemperature_protection", 128.99, "°F", 5204, 538),
        ("charge_undertemperature_alarm", 43, "°F", 5206, 61),
        # 6.67 and 7.22 °C, and what 54.3 °C is shown as.
        ("charge_undertemperature_alarm", 44, "°F", 5206, 67),
        ("charge_undertemperature_alarm", 45.05, "°F", 5206, 73),
        ("charge_overtemperature_protection", 129.7, "°F", 5204, 543),
    ):
        await write(rig, key, value, unit)
        assert pack.memory[register] == word, (key, value)
