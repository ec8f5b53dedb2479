"""Sentences that only some forms show.

A sentence in a placeholder would be in Home Assistant's language, within a text in that of the
user's profile. So each is the label of a field without an input, which the frontend translates.
"""

from collections.abc import Iterable

import voluptuous as vol

from .forms import Fields

# By the key of its label, what fills a note's placeholder of the same name.
type Notes = dict[str, str]


def note_fields(notes: Iterable[str]) -> Fields:
    """Return the fields that show these notes. Their labels are plain text, not Markdown."""
    return {vol.Optional(key): "" for key in notes}
