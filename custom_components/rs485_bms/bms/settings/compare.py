"""Finding packs of one model whose protections differ."""

from collections.abc import Iterable

from ..bus.pack import Pack
from ..protocols.setting import Stage, Subject

# Packs may differ in these without one tripping before the others.
_HARMLESS = (Subject.LOW_SOC, Subject.SLEEP)


def kind_of(pack: Pack) -> tuple[object, ...]:
    """Return what packs must share before their settings ought to agree."""
    values = pack.reading.values if pack.reading else {}
    return (
        id(pack.protocol.settings),
        pack.chemistry,
        pack.cell_count,
        pack.nameplate.model,
        values.get("design_capacity"),
    )


def differences(packs: Iterable[Pack]) -> list[tuple[str, dict[Pack, float]]]:
    """Return each setting on which packs of one model disagree, with every pack's value."""
    kinds: dict[tuple[object, ...], list[Pack]] = {}
    for pack in packs:
        if pack.settings and not pack.protocol.only_reads:
            kinds.setdefault(kind_of(pack), []).append(pack)
    found = []
    for alike in kinds.values():
        if all(pack.settings == alike[0].settings for pack in alike):
            continue
        for key, setting in alike[0].protocol.settings.items():
            if setting.stage is Stage.VALUE or setting.subject in _HARMLESS:
                continue
            values = {pack: pack.settings[key] for pack in alike if key in pack.settings}
            if len(set(values.values())) > 1:
                found.append((key, values))
    return found
