"""What the card is told about entities."""

from homeassistant.helpers import entity_registry as er
from tests.rig import BUS, steady


async def test_any_user_gets_the_entities_by_key(rig, hass_read_only_user):
    await rig.start(steady("pace", 1), steady("renogy", 2))
    er.async_get(rig.hass).async_update_entity(rig.entity_id("soc"), new_entity_id="sensor.mine")
    answers = []

    class Connection:
        user = hass_read_only_user

        def send_result(self, _, result):
            answers.append(result)

    handler, _ = rig.hass.data["websocket_api"]["rs485_bms/layout"]
    handler(rig.hass, Connection(), {"id": 1})
    [[bus]] = answers
    assert (bus["device_id"], bus["entities"]["soc"]) == (
        rig.device(BUS).id,
        rig.entity_id("soc", BUS),
    )
    assert [pack["device_id"] for pack in bus["packs"]] == [rig.device(n).id for n in (0, 1)]
    assert bus["packs"][0]["entities"]["soc"] == "sensor.mine"
    assert "factory_reset" not in bus["packs"][1]["entities"]
