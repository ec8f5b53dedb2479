"""Errors meant for users. They carry a message's key, not its words."""


class BmsError(Exception):
    """Something that the user asked for did not work."""

    def __init__(self, key: str, **details: object) -> None:
        """Keep the key of the message and the values that fill it."""
        super().__init__(key, details)
        self.key = key
        self.details = {name: str(value) for name, value in details.items()}


class RejectedError(BmsError):
    """The request itself is at fault, and nothing was written."""
