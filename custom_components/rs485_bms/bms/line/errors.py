"""The ways in which an exchange can fail."""

from enum import StrEnum

from .other_master import ForeignFrame


class ExchangeError(Exception):
    """An exchange gave no result."""


class NoReplyError(ExchangeError):
    """Nothing that could be trusted came back."""

    def __init__(self, *, garbled: bool = False) -> None:
        """Note whether every try was followed by bytes that made no frame."""
        super().__init__("garbled replies" if garbled else "no reply")
        self.garbled = garbled


class BusyError(NoReplyError):
    """The pack or the gateway kept saying "try again", which says nothing about the request."""

    def __init__(self, code: int) -> None:
        """Keep the exception code."""
        super().__init__()
        self.args = (f"busy, with exception {code:02d}",)
        self.code = code


class NoPathError(NoReplyError):
    """The gateway has no way to the pack."""

    def __init__(self) -> None:
        """Name the cause."""
        super().__init__()
        self.args = ("the gateway has no path to it (exception 0A)",)


class RefusedError(ExchangeError):
    """The pack answered with an exception."""

    def __init__(self, code: int) -> None:
        """Keep the exception code."""
        super().__init__(f"exception {code:02d}")
        self.code = code


class OtherLayoutError(RefusedError):
    """Each try was answered, but with a reply of a size that is not known."""


class NoDataError(ExchangeError):
    """The pack answered, but with nothing that its protocol can make sense of."""

    def __init__(self) -> None:
        """Name the cause."""
        super().__init__("its replies hold no data of this protocol")


class AbsentError(NoDataError):
    """A sound reply says that this pack is not there: a master's zeros, or another make's name."""

    def __init__(self) -> None:
        """Name the cause."""
        super().__init__()
        self.args = ("the reply shows no such pack at this address",)


class BeyondBankError(AbsentError):
    """The bank has fewer packs than this number, so the pack may have moved up to another."""


class OtherMasterError(ExchangeError):
    """Another master polls this bus, so nothing was sent."""

    def __init__(self, heard: ForeignFrame) -> None:
        """Keep what was heard."""
        super().__init__("another master is polling")
        self.heard = heard


class LinkFault(StrEnum):
    """Why a port cannot be used."""

    NOT_FOUND = "port_not_found"
    NO_PERMISSION = "port_no_permission"
    BUSY = "port_busy"
    INVALID = "port_invalid"
    UNREACHABLE = "cannot_connect"
    PROXY_UNREACHABLE = "proxy_unreachable"
    GATEWAY_IN_USE = "gateway_in_use"
    GATEWAY_NO_DEVICE = "gateway_no_device"
    LOST = "port_lost"


class LinkError(ExchangeError):
    """The port did not open, or is no longer open."""

    def __init__(self, fault: LinkFault) -> None:
        """Keep the kind of fault. A library's message could hold a URL's key."""
        super().__init__(fault.replace("_", " "))
        self.fault = fault
