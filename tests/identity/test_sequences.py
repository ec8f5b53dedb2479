"""Random sequences of swaps, writes and an owner's own corrections."""

from contextlib import suppress
import random
from unittest.mock import patch

import pytest

from custom_components.rs485_bms.bms.identity.verdict import Comparison
from homeassistant.exceptions import HomeAssistantError
from tests.rig import WRITES, steady

from .test_chemistry import all_cells


def forbidden(pack, register, word):
    """Judge a write by the battery that takes it, not by our tables."""
    battery = pack.battery
    low, high = {"lfp": (2000, 3900), "nmc": (2700, 4250)}[battery.chemistry]
    if register in (60, 61, 62, 68, 69, 70, 107):
        return not low <= word / battery.cell_count <= high
    if register in (64, 65, 66, 72, 73, 74, 105, 109):
        return not low <= word <= high
    if register in (5211, 5212, 5213, 5214):
        return not low <= 100 * word / battery.cell_count <= high
    most = dict.fromkeys((76, 77, 79, 80), 1.1) | {82: 1.5, 113: 1.5, 5208: 150, 5219: 150}
    most |= dict.fromkeys((5209, 5210, 5220, 5221), 130)
    return min(word, 0x10000 - word) > most.get(register, 1e9) * battery.rating + 0.5


LOWERED = ("discharge_overcurrent_fast_protection", "pack_overvoltage_protection")


async def misadventures(rig, kind, seed):
    """Swap, replace, reset, set scenes and restore at random, and return all that was written."""
    draw, made, backups = random.Random(seed), [], []

    def make(address):
        chemistry = draw.choice(["lfp", "lfp", "nmc"]) if kind == "pace" else "lfp"
        counts = (4, 15) if kind == "renogy" else (15, 16) if chemistry == "lfp" else (14, 15)
        serial = draw.choice([0, len(made) + 1])
        battery = {"chemistry": chemistry, "cell_count": draw.choice(counts)}
        made.append(steady(kind, address, serial, rating=draw.choice([50, 100, 200]), **battery))
        return made[-1]

    await rig.start(make(1), make(2), make(3), options=WRITES)
    if kind == "renogy":
        for pack in range(3):
            await rig.enable("factory_reset", pack=pack)
    for _ in range(50):
        pack = draw.randrange(3)
        others = draw.choice(backups or [{"settings": {}}])
        some = dict(draw.sample(sorted(others["settings"].items()), 3 * bool(backups)))
        with suppress(HomeAssistantError):
            if draw.random() < 0.4:
                await settle(rig, draw)
            match draw.randrange(10):
                case 0:
                    rig.swap(pack, pack - 1)
                case 1:
                    rig.wire.devices[pack] = make(rig.wire.devices[pack].address)
                case 2:
                    await (rig.press("factory_reset", pack) if kind == "renogy" else rig.reload())
                case 3 | 4:
                    backups.append(backup := await rig.act("backup_settings", pack))
                    # So that a restore has something to write.
                    await rig.scene(
                        pack,
                        **{
                            key: backup["settings"][key] - 0.1 - ("current" in key)
                            for key in LOWERED
                        },
                    )
                case 5:
                    await rig.scene(pack, **some)
                case 6:
                    await rig.act("restore_settings", pack)
                case 7:
                    await rig.act("restore_settings", pack, settings=draw.choice([some, others]))
                case 8:
                    for each in (await rig.act("list_backups", pack))["backups"][-1:]:
                        await rig.act("restore_settings", pack, created=each["created"])
                case _:
                    await rig.wait(draw.choice([5, 320]))
    await rig.wait(13)
    return [
        (pack, start, *words) for pack in made for code, start, words in pack.writes if code == 16
    ]


async def settle(rig, draw):
    for pack in range(3):
        if rig.issue("pack_changed", pack):
            options = (await rig.repair("pack_changed", pack=pack)).get("menu_options")
            # These packs are never changed by other means, so that answer would be a lie.
            if options := [each for each in options or () if each != "same_pack"]:
                await rig.repair("pack_changed", draw.choice(options), pack=pack)
        if rig.issue("wrong_chemistry", pack):
            await rig.repair("wrong_chemistry", {}, pack=pack)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["pace", "renogy"])
async def test_no_sequence_puts_a_forbidden_value_into_a_pack(rig, kind, seed):
    writes = await misadventures(rig, kind, seed)
    assert writes
    assert [write[1:] for write in writes if forbidden(*write)] == []


async def test_the_sequences_do_harm_where_packs_are_not_told_apart(rig):
    with patch.object(Comparison, "differences", []):
        assert any(forbidden(*write) for write in await misadventures(rig, "pace", 1))


class HonestOwner:
    """Corrects, rewires and renames their own packs, tells the truth, and reads no form."""

    def __init__(self, rig, kind, seed):
        self.rig, self.kind, self.draw = rig, kind, random.Random(seed)
        self.packs = [self.make(address) for address in ((1, 2, 3) if kind == "pace" else (1,))]
        self.first = [dict(pack.memory) for pack in self.packs]

    def make(self, address):
        draw = self.draw
        chemistry = draw.choice(["lfp", "lfp", "nmc"])
        battery = {"chemistry": chemistry, "cell_count": 16 if chemistry == "lfp" else 14}
        # Packs that differ in nothing could not be told apart by anybody.
        serial, rating = draw.choice([0, 7, address]), 60 * address
        return steady(self.kind, address, serial, rating=rating, current=0, **battery)

    async def answer_repairs(self):
        """Submit each form as it comes. A menu has to be picked from, and is told the truth."""
        rig = self.rig
        for _ in self.packs:
            for n, pack in enumerate(self.packs):
                if rig.issue("pack_changed", n):
                    step = await rig.repair("pack_changed", pack=n)
                    if "menu_options" in step:
                        moved = rig.addresses()[n] != pack.address
                        await rig.answer(step, "follow" if moved else "same_pack")
                if rig.issue("wrong_chemistry", n):
                    await rig.repair("wrong_chemistry", {}, pack=n)

    async def lower_currents(self, n):
        rig = self.rig
        for key in ("charge_overcurrent_alarm", "charge_overcurrent_protection"):
            if isinstance(value := rig.value(key, n), float):
                await rig.set(key, value - 1 - n, n)

    async def do_something(self):
        rig, draw = self.rig, self.draw
        pack = self.packs[n := draw.randrange(len(self.packs))]
        battery = pack.battery
        match draw.randrange(10):
            case 0:
                await self.lower_currents(n)
            case 1:
                pack.write_lag = draw.choice([1, 8])
                await self.lower_currents(n)
            case 2:
                await rig.cut_power_during(self.lower_currents(n), pack)
            case 3:
                battery.design_capacity = draw.choice([95, 100, 105])
            case 4:
                pack.memory |= {76: pack.memory[76] - 3, 77: pack.memory[77] - 2}
            case 5:
                await rig.act("set_identity", n, pack_serial=f"MINE{n}{draw.randrange(9)}")
            case 6:
                rig.swap(n, n - 1)
                await rig.reload()
            case 7:
                extreme = all_cells({"lfp": 3.85, "nmc": 3.3}[battery.chemistry])
                battery.forced = draw.choice([{}, {battery.cell_count: 0}, {5: 0}, extreme])
            case 8:
                lax = {"cell_overvoltage_protection": 4.25, "cell_undervoltage_protection": 2.2}
                await rig.act("restore_settings", n, settings=dict([draw.choice([*lax.items()])]))
            case _:
                if self.kind == "pace":
                    await rig.change_pack(n, protocol=draw.choice(["pace", "ztt"]))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("kind", ["pace", "pace_ascii"])
async def test_an_honest_owner_is_never_locked_out_or_talked_into_harm(rig, kind, seed):
    owner = HonestOwner(rig, kind, seed)
    await rig.start(*owner.packs, options=WRITES, wait=20)
    backups = [await rig.act("backup_settings", n) for n in range(len(owner.packs))]
    if kind == "pace_ascii":
        await rig.enable("charge_enabled")
    for _ in range(20):
        with suppress(HomeAssistantError):
            await owner.do_something()
        await rig.wait(owner.draw.choice([20, 20, 320]))
        for pack in owner.packs:
            pack.write_lag = 0
            assert not [at for at, word in pack.memory.items() if forbidden(pack, at, word)]
        if kind == "pace_ascii":
            await rig.switch("charge_enabled", on=False)
            assert owner.packs[0].forced_off.pop() == 0x9A
        await owner.answer_repairs()
    for n, (pack, first) in enumerate(zip(owner.packs, owner.first, strict=True)):
        with suppress(HomeAssistantError):
            await rig.act("backup_settings", n)
        await owner.answer_repairs()
        await rig.act("restore_settings", n, created=backups[n]["created"])
        assert [pack.memory[at] for at in range(60, 115)] == [first[at] for at in range(60, 115)]
