"""Addresses and ports as people type them."""

from types import SimpleNamespace

import pytest

from custom_components.rs485_bms.bms.line import ports
from custom_components.rs485_bms.bms.model.addresses import parse_addresses
from custom_components.rs485_bms.bms.model.errors import RejectedError


@pytest.mark.parametrize(
    ("text", "addresses"),
    [
        ("", []),
        ("1-4, 7", [1, 2, 3, 4, 7]),
        ("1 2 3", [1, 2, 3]),
        ("2;1;2;", [1, 2]),
        ("0x30-0X33", [48, 49, 50, 51]),
        ("F7h", [247]),
        ("1 – 3", [1, 2, 3]),
        ("\ufeff08,\u00a0９\r\n", [8, 9]),
    ],
)
def test_addresses(text, addresses):
    assert parse_addresses(text) == addresses


@pytest.mark.parametrize("text", ["-1", "1-", "1-2-3", "1.5", "F7", "0x", "1_0"])
def test_no_addresses(text):
    with pytest.raises(RejectedError, match="addresses_invalid"):
        parse_addresses(text)


@pytest.mark.parametrize(
    ("text", "port"),
    [
        (" /dev/ttyUSB0\n", "/dev/ttyUSB0"),
        ("gateway.local:502", "socket://gateway.local:502"),
        ("[::1]:502", "socket://[::1]:502"),
        ("rfc2217://gateway:2217", "rfc2217://gateway:2217"),
    ],
)
def test_ports(text, port):
    assert ports.normalize(text) == port


def test_two_ports_of_one_proxy_are_two_ports():
    first, again, second = (
        ports.identities(f"esphome://proxy/?port_name={name}&key={key}")
        for name, key in (("a", 1), ("a", 2), ("b", 1))
    )
    assert first == again != second


@pytest.mark.parametrize(
    ("serial_number", "kind"),
    [("AB0KX3QZ", "by-id"), *((each, "by-path") for each in (None, "A50285BI", "0001", "LISTED"))],
)
def test_an_adapter_is_stored_under_a_lasting_name(tmp_path, monkeypatch, serial_number, kind):
    device = tmp_path / "ttyUSB0"
    device.touch()
    for folder in ("by-id", "by-path"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "adapter").symlink_to(device)
    monkeypatch.setattr(ports, "SERIAL_LINKS", tmp_path)
    info = SimpleNamespace(device=str(device), serial_number=serial_number)
    monkeypatch.setattr("serialx.list_serial_ports", lambda: [info])
    monkeypatch.setattr(
        "serialx.is_non_unique_serial", lambda each: each == "LISTED", raising=False
    )
    stored = ports.stable_path(str(device))
    assert (stored, ports.short_name(stored)) == (str(tmp_path / kind / "adapter"), "ttyUSB0")
