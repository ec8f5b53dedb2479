"""Texts stay whole: after an update, and for a profile in another language."""

import re
from unittest.mock import patch

import pytest

from homeassistant.helpers import translation
from simulator.talkers import PylontechInverter, binary_master
from tests.dialogs import text_of, text_of_issue
from tests.pylontech.stacks import listen, stack
from tests.rig import PORT, WRITES, refused, steady

from .flows import reconfigure, scan

ENGLISH = re.compile(r"\b(the|and|of|is|not|this|its|which|with)\b", re.IGNORECASE)


@pytest.mark.parametrize("served", [{}, "A new text with {a_new_placeholder} and {"], ids=str)
async def test_an_update_that_replaces_the_translations_changes_no_message(rig, served):
    await rig.start(pack := steady("pace"), options=WRITES)

    def after_the_update(*_):
        return dict.fromkeys(before, served) if served else {}

    before = translation.async_get_cached_translations(rig.hass, "en", "exceptions", "rs485_bms")
    with patch.object(translation._TranslationCache, "get_cached", after_the_update):  # noqa: SLF001
        pack.battery.forced, pack.pinned = {3: 1.9}, {9: 0, 10: 0}
        await rig.wait(30)
        assert rig.state("advice").attributes["messages"][-1].startswith("Cell 3 reads 1.9 V")
        with refused("must_be_lower", "Cell overvoltage alarm"):
            await rig.set("cell_overvoltage_alarm", 3.75)


async def test_numbers_in_an_error_cannot_be_misread_in_another_language(rig):
    await rig.start(steady("pace"), options=WRITES)
    with refused("must_be_lower", "3.755 V") as caught:
        await rig.set("cell_overvoltage_alarm", 3.755)
    assert caught.value.translation_placeholders["value"] == "3755 mV"


async def test_a_german_home_has_decimal_commas(rig):
    rig.hass.config.language = "de"
    await rig.start(pack := steady("pace"), options=WRITES)
    with refused("must_be_lower", "3.75 V") as caught:
        await rig.set("cell_overvoltage_alarm", 3.75)
    assert caught.value.translation_placeholders["value"] == "3,75 V"
    pack.battery.forced, pack.pinned = {3: 1.9}, {9: 0, 10: 0}
    await rig.wait(30)
    assert "1,9 V" in rig.state("advice").attributes["messages"][-1]


async def test_a_german_profile_on_an_english_home_reads_only_german(rig):
    texts = [text_of(await scan(rig, device="/dev/ttyNone"), "de")]
    texts.append(text_of(await listen(rig, "axpert", *stack("dyness_b4850"), wait=60), "de"))
    step = await rig.repair("unknown_scale")
    texts.append(text_of(step, "de", issue="unknown_scale"))
    texts += (
        option["label"]
        for field in step["data_schema"].schema.values()
        for option in getattr(field, "config", {}).get("options", ())
    )
    await rig.hass.config_entries.async_remove(rig.entry.entry_id)

    rig.wire.close()
    await rig.start(*stack("us3000c", 2, 3))
    inverter = PylontechInverter(rig.wire, "samoto_ihf")
    await rig.wait(30)
    texts.append(text_of(await reconfigure(rig, device=PORT), "de"))
    texts.append(text_of(await reconfigure(rig, device=PORT, listen_only=True), "de"))
    inverter.running = False
    await rig.wait(100)
    binary_master(rig.wire)
    await rig.wait(30)
    texts += (text_of_issue(issue, "de") for issue in rig.issues().values())
    assert len(texts) == 11
    assert [text for text in texts if ENGLISH.search(text)] == []
