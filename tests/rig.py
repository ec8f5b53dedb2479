"""A bus in Home Assistant, on a simulated wire."""

import asyncio
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import pytest
from pytest_homeassistant_custom_component.common import MockConfigEntry

from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from custom_components.rs485_bms.const import DOMAIN
from homeassistant.components.repairs import repairs_flow_manager
from homeassistant.const import EVENT_STATE_CHANGED
from homeassistant.core import callback
from homeassistant.exceptions import HomeAssistantError
from homeassistant.helpers import device_registry as dr, entity_registry as er, issue_registry as ir
from homeassistant.setup import async_setup_component
from simulator.battery import Battery
from simulator.packs import ALL_KINDS, PylontechSystem
from simulator.packs.pylontech import MAKES
from simulator.replay import load as load_replay
from simulator.session import Habits
from simulator.virtual import MemoryPort
from simulator.wire import Wire

ROOT = Path(__file__).parent.parent
INTEGRATION = ROOT / "custom_components" / DOMAIN
CAPTURES = ROOT.parent / "shared" / "captures"
PORT = "/dev/ttyBMS"
GATEWAY = "socket://127.0.0.1:8899"
BUS = "bus"
WRITES = {"allow_writes": True}


def as_many_as_fit(*packs):
    """Return these packs, or only the first if their protocol has no addresses."""
    return packs if PROTOCOLS[kind_of(packs[0])].accepts(packs[-1].address) else packs[:1]


def kind_of(device):
    return next(kind for kind, cls in ALL_KINDS.items() if type(device) is cls)


def steady(kind, address=1, serial=None, **battery):
    """Return a pack whose values never change, and whose cells all differ."""
    cells = battery.setdefault("cell_count", 4 if kind == "renogy" else 16)
    offsets = {n: n / 1000 for n in range(1, cells + 1)}
    battery = {"current": -12.3, "frozen": True, "offsets": offsets} | battery
    if kind == "pylontech_system":
        # Each stands for a stack in a group of its own.
        make = replace(MAKES["seplos"], otherwise="refuses")
        return PylontechSystem(16 * address + 2, Battery(**battery), make=make)
    return ALL_KINDS[kind](address, Battery(**battery), serial)


@contextmanager
def refused(key, *words):
    """Expect a translated error whose message has these words."""
    with pytest.raises(HomeAssistantError) as caught:
        yield caught
    assert caught.value.translation_key == key
    text = str(caught.value)
    assert text != key
    assert "{" not in text
    for word in words:
        assert word in text


class Rig:
    """Packs are named by their place on the wire, from 0."""

    def __init__(self, hass, ports):
        self.hass = hass
        self.ports = ports

    def connect(self, *devices, port=PORT, faults=None, modbus_tcp=False, baudrate=9600, **habits):
        self.wire = Wire(devices, faults, baudrate)
        self.port = self.ports[port] = MemoryPort(self.wire, modbus_tcp, habits=Habits(**habits))
        return self.wire

    def add_entry(self, *devices, port=PORT, options=None, packs=None, **data):
        subentries = [
            {
                "data": {
                    "address": device.address,
                    "protocol": kind_of(device),
                    "in_bank": True,
                    "chemistry": device.battery.chemistry,
                    **({"current_scale": 0.01} if type(device) is PylontechSystem else {}),
                    **(packs or {}).get(n, {}),
                },
                "subentry_type": "pack",
                "title": f"Pack {device.address}",
                "unique_id": None,
            }
            for n, device in enumerate(devices)
        ]
        self.entry = MockConfigEntry(
            domain=DOMAIN,
            title="Bus",
            data={"device": port, "baudrate": 9600, "framing": "rtu", "listen_only": False} | data,
            options=options or {},
            subentries_data=subentries,
        )
        self.entry.add_to_hass(self.hass)

    async def start(self, *devices, port=PORT, faults=None, wait=13, habits=None, **entry):
        tcp = entry.get("framing") == "modbus_tcp"
        baudrate = entry.get("baudrate", 9600)
        self.connect(
            *devices, port=port, faults=faults, modbus_tcp=tcp, baudrate=baudrate, **habits or {}
        )
        self.add_entry(*devices, port=port, **entry)
        assert await self.hass.config_entries.async_setup(self.entry.entry_id)
        await self.wait(wait)

    async def another(self, *devices, **entry):
        """Start a further bus, and return a rig of its own for it."""
        other = Rig(self.hass, self.ports)
        await other.start(*devices, port=f"{PORT}{len(self.ports)}", **entry)
        return other

    def offers(self):
        """Return the flows that offer to combine buses."""
        flows = self.hass.config_entries.flow.async_progress_by_handler(DOMAIN)
        return [flow for flow in flows if flow["step_id"] == "combine"]

    async def combine(self, *others, name="House"):
        """Accept the offer to combine this bus with others, and return a rig for the result."""
        [offer], combined = self.offers(), Rig(self.hass, self.ports)
        typed = {"name": name, "buses": [each.entry.entry_id for each in (self, *others)]}
        step = await self.hass.config_entries.flow.async_configure(offer["flow_id"], typed)
        combined.entry = step["result"]
        await self.wait(6)
        return combined

    async def set_options(self, **options):
        """Submit the options' form, and return the last step."""
        flows = self.hass.config_entries.options
        step = await flows.async_init(self.entry.entry_id)
        step = await flows.async_configure(step["flow_id"], options)
        await self.wait(13)
        return step

    async def replay(self, path, wait=40):
        """Start a bus whose packs answer as those in a diagnostics file did."""
        replay = load_replay(path)
        wire = self.connect(*replay.devices, baudrate=replay.data["baudrate"])
        self.entry = MockConfigEntry(
            domain=DOMAIN,
            data={**replay.data, "device": PORT, "framing": "rtu"},
            options=replay.options,
            subentries_data=[
                {"data": each, "subentry_type": "pack", "title": "Pack", "unique_id": None}
                for each in replay.subentries
            ],
        )
        self.entry.add_to_hass(self.hass)
        replay.start_master(wire)
        await self.reload(wait)

    async def wait(self, seconds):
        await asyncio.sleep(seconds)

    async def until(self, condition, patience):
        """Return how many virtual seconds a condition took to come true."""
        began = self.hass.loop.time()
        while not condition():
            assert self.hass.loop.time() - began <= patience
            await asyncio.sleep(0.1)
        return self.hass.loop.time() - began

    async def reload(self, wait=13):
        assert await self.hass.config_entries.async_reload(self.entry.entry_id)
        await self.wait(wait)

    async def cut_power_during(self, write, pack):
        """Let a write reach a pack, and start again from what was on the disk at that moment."""
        store, files = pack.store, {}

        def cut(start, words):
            if not files:
                files.update({f: f.read_bytes() for f in self.file("").parent.glob(f"{DOMAIN}.*")})
            store(start, words)

        with patch.object(pack, "store", cut), suppress(HomeAssistantError):
            await write
        await self.hass.config_entries.async_unload(self.entry.entry_id)
        for file, content in files.items():
            file.write_bytes(content)
        await self.reload()

    async def change_pack(self, pack=0, **fields):
        """Submit a pack's form with these fields changed."""
        subentry = self.entry.subentries[self.owner(pack)]
        context = {"source": "reconfigure", "subentry_id": subentry.subentry_id}
        flows = self.hass.config_entries.subentries
        step = await flows.async_init((self.entry.entry_id, "pack"), context=context)
        typed = {**subentry.data, **fields}
        typed["address"] = str(typed["address"])
        step = await flows.async_configure(step["flow_id"], typed)
        assert step["reason"] == "reconfigure_successful"
        await self.wait(13)

    def addresses(self):
        return [pack.data["address"] for pack in self.entry.subentries.values()]

    def owner(self, pack=0):
        return self.entry.entry_id if pack == BUS else list(self.entry.subentries)[pack]

    def device(self, pack=0):
        devices = dr.async_entries_for_config_entry(dr.async_get(self.hass), self.entry.entry_id)
        return next(d for d in devices if (DOMAIN, self.owner(pack)) in d.identifiers)

    def entities(self, pack=0):
        prefix = f"{self.owner(pack)}-"
        return {
            entity.unique_id.removeprefix(prefix): entity
            for entity in er.async_entries_for_device(
                er.async_get(self.hass), self.device(pack).id, True
            )
        }

    def entity_id(self, key, pack=0):
        find, unique_id = er.async_get(self.hass).async_get_entity_id, f"{self.owner(pack)}-{key}"
        platforms = ("sensor", "binary_sensor", "number", "button", "event", "switch")
        return next(filter(None, (find(each, DOMAIN, unique_id) for each in platforms)), None)

    def state(self, key, pack=0):
        entity_id = self.entity_id(key, pack)
        return entity_id and self.hass.states.get(entity_id)

    def value(self, key, pack=0):
        """Return a state, as a number where it is one, or None without an entity."""
        if (state := self.state(key, pack)) is None:
            return None
        try:
            return float(state.state)
        except ValueError:
            return state.state

    def values(self, pack=0):
        return {key: self.value(key, pack) for key in self.entities(pack) if self.state(key, pack)}

    def is_blank(self, pack=0):
        """Tell whether all is unavailable but the last incident, which outlasts the pack's loss."""
        values = self.values(pack)
        return {values[key] for key in values.keys() - {"last_incident"}} == {"unavailable"}

    def watch(self, event_type=EVENT_STATE_CHANGED):
        """Return a list that receives the data of events from now on."""
        seen = []
        self.hass.bus.async_listen(event_type, callback(lambda event: seen.append(event.data)))
        return seen

    def issues(self):
        issues = ir.async_get(self.hass).issues.values()
        return {issue.translation_key: issue for issue in issues if issue.domain == DOMAIN}

    def issue(self, key, pack=0):
        issues = ir.async_get(self.hass).issues.values()
        mine = (each for each in issues if self.owner(pack) in each.issue_id)
        return next((each for each in mine if each.translation_key == key), None)

    async def repair(self, key, *answers, pack=0):
        """Open the flow of a pack's issue, give these answers, and return the last step."""
        assert await async_setup_component(self.hass, "repairs", {})
        manager, issue_id = repairs_flow_manager(self.hass), self.issue(key, pack).issue_id
        assert self.entry.entry_id in issue_id
        step = await manager.async_init(DOMAIN, context={"issue_id": issue_id})
        return await self.answer(step, *answers)

    async def answer(self, step, *answers):
        """Go on with a repair flow."""
        for answer in answers:
            data = {"next_step_id": answer} if isinstance(answer, str) else answer
            step = await repairs_flow_manager(self.hass).async_configure(step["flow_id"], data)
        if step["type"] == "create_entry":
            await self.wait(13)
        return step

    def swap(self, first=0, second=1):
        """Let two packs exchange their places in the chain."""
        one, other = self.wire.devices[first], self.wire.devices[second]
        one.address, other.address = other.address, one.address

    async def while_off(self, seconds, action):
        """Switch all packs off, do something to them, and switch those on the wire on again."""
        for pack in self.wire.devices:
            pack.asleep = True
        await self.wait(seconds)
        action()
        for pack in self.wire.devices:
            pack.asleep = False

    async def scene(self, pack=0, **values):
        for component in ("homeassistant", "scene"):
            assert await async_setup_component(self.hass, component, {})
        entities = {self.entity_id(key, pack): str(value) for key, value in values.items()}
        await self.hass.services.async_call("scene", "apply", {"entities": entities}, blocking=True)

    def file(self, name):
        return Path(self.hass.config.path(".storage", f"{DOMAIN}.{self.entry.entry_id}.{name}"))

    async def enable(self, *keys, pack=0):
        for key in keys:
            er.async_get(self.hass).async_update_entity(self.entity_id(key, pack), disabled_by=None)
        await self.wait(45)

    async def set(self, key, value, pack=0):
        data = {"entity_id": self.entity_id(key, pack), "value": value}
        await self.hass.services.async_call("number", "set_value", data, blocking=True)

    async def switch(self, key, *, on, pack=0):
        data = {"entity_id": self.entity_id(key, pack)}
        await self.hass.services.async_call("switch", f"turn_{'on' if on else 'off'}", data, True)

    async def press(self, key, pack=0):
        data = {"entity_id": self.entity_id(key, pack)}
        await self.hass.services.async_call("button", "press", data, blocking=True)

    async def act(self, action, pack=0, **data):
        responds = self.hass.services.supports_response(DOMAIN, action) != "none"
        data = {"device_id": self.device(pack).id, **data}
        return await self.hass.services.async_call(
            DOMAIN, action, data, blocking=True, return_response=responds
        )
