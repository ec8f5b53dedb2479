"""Finding another Modbus master's requests, wherever in the stream they are."""

from ..line.rivals import RivalWatch, Talk, Tongue
from .frames import Request
from .stream import Partial, could_be_reply, match_request


class ForeignRequests:
    """Reports the requests among the bytes that were no answer to ours."""

    def __init__(self, rivals: RivalWatch) -> None:
        """Start with nothing heard."""
        self._buffer = bytearray()
        self._rivals = rivals

    def feed(self, data: bytes, now: float) -> list[Request]:
        """Return the requests that these bytes complete."""
        buffer = self._buffer
        buffer += data
        heard = []
        at = 0
        while at < len(buffer):
            found = match_request(buffer, at)
            if found is Partial.WAIT:
                break
            if found is None:
                at += 1
                continue
            request, size = found
            at += size
            heard.append(request)
            if not could_be_reply(request):
                self._rivals.hear(Talk(Tongue.MODBUS), now)
        del buffer[:at]
        return heard
