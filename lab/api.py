"""Home Assistant's REST and WebSocket APIs, as a user's scripts would use them."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import aiohttp

USER = "demo"
PASSWORD = "demo"
DOMAIN = "rs485_bms"
# Seconds between two looks at the devices. Each fetches all states and both registries.
DEVICES_PAUSE = 1.0


class CommandError(Exception):
    """Home Assistant refused a command."""


@dataclass
class Device:
    """A pack or a bus, with the states of its entities by key."""

    id: str
    name: str
    bus_id: str | None
    states: dict[str, dict[str, Any]]

    @property
    def is_pack(self) -> bool:
        """Tell whether it is on a bus."""
        return self.bus_id is not None

    def value(self, key: str) -> str | None:
        """Return a state, unless the entity is missing or has no value."""
        state: str | None = self.states.get(key, {}).get("state")
        return None if state in ("unknown", "unavailable") else state

    def entity_id(self, key: str) -> str:
        """Return the id of an entity."""
        return str(self.states[key]["entity_id"])


async def until[T](
    look: Callable[[], Awaitable[T | None]], patience: float = 60, pause: float = 0.25
) -> T:
    """Look again and again, with so many seconds between, until there is something."""
    async with asyncio.timeout(patience):
        while not (found := await look()):  # noqa: ASYNC110
            await asyncio.sleep(pause)
    return found


class Api:
    """A logged-in client."""

    def __init__(self, session: aiohttp.ClientSession) -> None:
        """Use a session whose base URL is Home Assistant's."""
        self._session = session
        self._access = ""

    async def _request(self, method: str, path: str, **options: Any) -> Any:
        headers = {"Authorization": f"Bearer {self._access}"} if self._access else {}
        async with self._session.request(method, path, headers=headers, **options) as response:
            response.raise_for_status()
            return await response.json()

    async def get(self, path: str) -> Any:
        """Return a REST resource."""
        return await self._request("GET", path)

    async def post(self, path: str, data: object = None) -> Any:
        """Post to a REST resource."""
        return await self._request("POST", path, json=data)

    async def delete(self, path: str) -> Any:
        """Delete a REST resource."""
        return await self._request("DELETE", path)

    async def _token(self, **form: str) -> Any:
        return await self._request("POST", "/auth/token", data={"client_id": "http://lab/", **form})

    async def onboard(self) -> str:
        """Create the owner, and return a refresh token."""
        user = {"name": "Demo", "username": USER, "password": PASSWORD, "language": "en"}
        made = await self.post("/api/onboarding/users", {**user, "client_id": "http://lab/"})
        tokens = await self._token(grant_type="authorization_code", code=made["auth_code"])
        return str(tokens["refresh_token"])

    async def log_in(self, refresh_token: str) -> None:
        """Get an access token."""
        tokens = await self._token(grant_type="refresh_token", refresh_token=refresh_token)
        self._access = tokens["access_token"]

    async def stay_logged_in(self) -> None:
        """Exchange the access token, which lasts half an hour, for one that lasts a year."""
        self._access = await self.command(
            "auth/long_lived_access_token", client_name="Simulator", lifespan=365
        )

    async def command(self, kind: str, /, **fields: object) -> Any:
        """Send a WebSocket command, and return its result."""
        return (await self.commands(kind, [fields]))[0]

    async def commands(self, kind: str, each: Iterable[Mapping[str, object]]) -> list[Any]:
        """Send commands of one kind, one after the other, and return their results."""
        results = []
        async with self._session.ws_connect("/api/websocket", max_msg_size=0) as socket:
            await socket.receive_json()
            await socket.send_json({"type": "auth", "access_token": self._access})
            await socket.receive_json()
            for number, fields in enumerate(each, 1):
                await socket.send_json({"id": number, "type": kind, **fields})
                answer = await socket.receive_json()
                if not answer["success"]:
                    raise CommandError(answer["error"]["message"])
                results.append(answer["result"])
        return results

    async def call(self, action: str, *, response: bool = False, **data: object) -> Any:
        """Call an action such as "number.set_value"."""
        domain, service = action.split(".")
        result = await self.command(
            "call_service",
            domain=domain,
            service=service,
            service_data=data,
            return_response=response,
        )
        return result.get("response")

    async def answer(self, step: Any, **fields: object) -> Any:
        """Submit a form of the config flow, and return the step after any progress."""
        path = f"/api/config/config_entries/flow/{step['flow_id']}"
        step = await self.post(path, fields)
        while step["type"] == "progress":
            await asyncio.sleep(0.25)
            step = await self.get(path)
        return step

    async def scan(self, device: str, **fields: object) -> Any:
        """Begin the config flow, and return the step after its scan."""
        step = await self.post("/api/config/config_entries/flow", {"handler": DOMAIN})
        return await self.answer(step, device=device, **fields)

    async def add_bus(self, device: str, **fields: object) -> str:
        """Go through the config flow, keep every pack that it finds, and return the entry's id."""
        return await self.keep_packs(await self.scan(device, **fields))

    async def keep_packs(self, step: Any) -> str:
        """End a config flow with every pack that its scan found, and return the entry's id."""
        if step["step_id"] != "found":
            notes = [
                field["name"] for field in step["data_schema"] if field.get("type") == "constant"
            ]
            raise CommandError(f"Setting up a bus failed: {step['errors'] or notes}")
        return str((await self.answer(step))["result"]["entry_id"])

    async def set_options(self, entry_id: str, **options: object) -> None:
        """Go through the options flow."""
        step = await self.post("/api/config/config_entries/options/flow", {"handler": entry_id})
        await self.post(f"/api/config/config_entries/options/flow/{step['flow_id']}", options)

    async def devices(self) -> list[Device]:
        """Return our devices, with what their entities show now."""
        states = {state["entity_id"]: state for state in await self.get("/api/states")}
        devices = {
            device["id"]: Device(device["id"], device["name"], device["via_device_id"], {})
            for device in await self.command("config/device_registry/list")
            if any(domain == DOMAIN for domain, _ in device["identifiers"])
        }
        for entity in await self.command("config/entity_registry/list"):
            if entity["device_id"] in devices and entity["entity_id"] in states:
                key = entity["unique_id"].partition("-")[2]
                devices[entity["device_id"]].states[key] = states[entity["entity_id"]]
        return list(devices.values())

    async def device(self, name: str, *keys: str, patience: float = 60) -> Device:
        """Return a device as soon as these keys have values."""

        async def look() -> Device | None:
            named = (device for device in await self.devices() if device.name == name)
            return next((device for device in named if all(map(device.value, keys))), None)

        return await until(look, patience, DEVICES_PAUSE)

    async def shows(self, name: str, patience: float = 60, **states: str) -> Device:
        """Return a device as soon as it shows these states."""

        async def look() -> Device | None:
            device = await self.device(name, *states, patience=patience)
            return device if all(device.value(key) == states[key] for key in states) else None

        return await until(look, patience, DEVICES_PAUSE)

    async def issues(self) -> list[dict[str, Any]]:
        """Return our repair issues."""
        listed = (await self.command("repairs/list_issues"))["issues"]
        return [issue for issue in listed if issue["domain"] == DOMAIN]

    async def fix(self, issue_id: str, *answers: object) -> Any:
        """Go through a repair flow, and return its last step."""
        step = await self.post("/api/repairs/issues/fix", {"handler": DOMAIN, "issue_id": issue_id})
        for answer in answers:
            step = await self.post(f"/api/repairs/issues/fix/{step['flow_id']}", answer)
        return step
