"""What all of our triggers share."""

from abc import abstractmethod
from collections.abc import Mapping
from datetime import timedelta
from typing import Any, ClassVar, cast, override

import voluptuous as vol

from homeassistant.const import ATTR_DEVICE_ID, ATTR_NAME, CONF_OPTIONS, CONF_TARGET
from homeassistant.core import CALLBACK_TYPE, HomeAssistant, callback
from homeassistant.helpers import config_validation as cv
from homeassistant.helpers.trigger import (
    Trigger,
    TriggerActionRunner,
    TriggerConfig,
    TriggerNotTriggeredReporter,
)
from homeassistant.helpers.typing import ConfigType

from ..words import message
from .targets import Target, device_name

type Options = Mapping[vol.Marker, object]


def duration_option(name: str) -> Options:
    """Return an option that is a length of time, and 0 by default."""
    return {vol.Optional(name, default=timedelta): cv.positive_time_period}


def validate(config: ConfigType, options: Options) -> ConfigType:
    """Check the target, which is optional, and these options."""
    schema = {
        vol.Optional(CONF_TARGET): cv.TARGET_FIELDS,
        vol.Required(CONF_OPTIONS, default=dict): dict(options),
    }
    return cast(ConfigType, vol.Schema(schema)(config))


class BmsTrigger(Trigger):
    """A trigger whose variables include a title and a message for a phone."""

    options_schema: ClassVar[Options] = {}

    @classmethod
    @override
    async def async_validate_config(cls, hass: HomeAssistant, config: ConfigType) -> ConfigType:
        return validate(config, cls.options_schema)

    def __init__(self, hass: HomeAssistant, config: TriggerConfig) -> None:
        """Keep the options and the target."""
        super().__init__(hass, config)
        self.hass = hass
        self.options = config.options or {}
        self.target = Target(hass, config.target)

    @override
    async def async_attach_runner(
        self,
        run_action: TriggerActionRunner,
        did_not_trigger: TriggerNotTriggeredReporter | None = None,
    ) -> CALLBACK_TYPE:
        self._run_action = run_action
        stops = self.listen()

        @callback
        def detach() -> None:
            for stop in stops:
                stop()

        return detach

    @abstractmethod
    def listen(self) -> list[CALLBACK_TYPE]:
        """Begin to watch, and return what ends that."""

    def words(self, key: str, device_id: str, **details: str) -> str:
        """Return a title or a message about a device, in Home Assistant's language."""
        name = device_name(self.hass, device_id)
        return message(self.hass, f"trigger_{key}", {"name": name, **details})

    def fire(self, device_id: str, title: str, text: str, **variables: Any) -> None:
        """Run the automation."""
        about = {ATTR_DEVICE_ID: device_id, ATTR_NAME: device_name(self.hass, device_id)}
        self._run_action({**variables, **about, "title": title, "message": text}, title)
