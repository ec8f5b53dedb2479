"""Finding like packs whose protections differ."""

from collections.abc import Iterable
import re

from ..bus.pack import Pack

_PROTECTIVE = re.compile(r"(?!low_soc|sleep)\w+_(alarm|protection|release|delay)")


def kind_of(pack: Pack) -> tuple[object, ...]:
    """Return what packs must share before their settings ought to agree."""
    values = pack.reading.values if pack.reading else {}
    return (
        id(pack.protocol.settings),
        pack.chemistry,
        pack.traits.cell_count,
        pack.identity.model,
        values.get("design_capacity"),
    )


def differences(packs: Iterable[Pack]) -> list[tuple[str, dict[Pack, float]]]:
    """Return each setting on which like packs disagree, with every pack's value."""
    kinds: dict[tuple[object, ...], list[Pack]] = {}
    for pack in packs:
        if pack.settings:
            kinds.setdefault(kind_of(pack), []).append(pack)
    found = []
    for alike in kinds.values():
        if all(pack.settings == alike[0].settings for pack in alike):
            continue
        for key in filter(_PROTECTIVE.fullmatch, alike[0].protocol.settings):
            values = {pack: pack.settings[key] for pack in alike if key in pack.settings}
            if len(set(values.values())) > 1:
                found.append((key, values))
    return found
