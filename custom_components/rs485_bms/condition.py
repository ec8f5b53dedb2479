"""The conditions of the automation editor."""

from typing import ClassVar, Unpack, override

from homeassistant.core import HomeAssistant
from homeassistant.helpers.condition import Condition, ConditionCheckParams, ConditionConfig
from homeassistant.helpers.typing import ConfigType

from .automations.base import validate
from .automations.targets import Target
from .bms.derived.permission import Way
from .runtime.running import find_view


class CanCharge(Condition):
    """Every battery of the target takes a charge now. One that cannot be read does not."""

    way: ClassVar = Way.CHARGE

    @classmethod
    @override
    async def async_validate_config(cls, hass: HomeAssistant, config: ConfigType) -> ConfigType:
        return validate(config, {})

    def __init__(self, hass: HomeAssistant, config: ConditionConfig) -> None:
        """Keep the target."""
        super().__init__(hass, config)
        self.hass = hass
        self.target = Target(hass, config.target)

    @override
    def _async_check(self, **kwargs: Unpack[ConditionCheckParams]) -> bool:
        views = [find_view(self.hass, device_id) for device_id in self.target.batteries()]
        return bool(views) and all(e and e.outlook and e.outlook.can[self.way] for e in views)


class CanDischarge(CanCharge):
    """Every battery of the target can feed a load now."""

    way: ClassVar = Way.DISCHARGE


CONDITIONS: dict[str, type[Condition]] = {"can_charge": CanCharge, "can_discharge": CanDischarge}


async def async_get_conditions(hass: HomeAssistant) -> dict[str, type[Condition]]:
    """Return the conditions."""
    return CONDITIONS
