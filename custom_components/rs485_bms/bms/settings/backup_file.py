"""Reading a backup that was downloaded, and perhaps edited or saved again."""

from functools import partial
import json
from typing import Any

from ..identity.record import PackRecord
from ..model.errors import RejectedError
from .typed import by_lower_key

# A real one has 3 kB, and twice that in UTF-16.
MAX_KILOBYTES = 64


def _differs(theirs: object, ours: str | float) -> bool:
    text = str(theirs).strip()
    if isinstance(ours, str):
        return text.casefold() != ours.strip().casefold()
    try:
        return float(text.replace(",", ".")) != ours
    except ValueError:
        return True


def read_backup(content: bytes, record: PackRecord) -> dict[str, Any]:
    """Return the backup in a file, in any of Unicode's encodings, unless it is another pack's."""
    if len(content) > 1000 * MAX_KILOBYTES:
        raise RejectedError("file_too_large", limit=MAX_KILOBYTES)
    try:
        text = content.decode(json.detect_encoding(content), "replace")
        backup = json.loads(text, object_pairs_hook=partial(by_lower_key, in_file=True))
    except json.JSONDecodeError as err:
        raise RejectedError("file_not_json", line=err.lineno) from err
    except (RecursionError, ValueError) as err:
        raise RejectedError("file_no_backup") from err
    if not isinstance(backup, dict) or not isinstance(backup.get("settings"), dict):
        raise RejectedError("file_no_backup")
    if not isinstance(fingerprint := backup.get("pack") or {}, dict):
        raise RejectedError("file_no_backup")
    for name, ours in record.lasting_values().items():
        theirs = fingerprint.get(name, ours[0])
        if all(_differs(theirs, value) for value in ours):
            shown = str(theirs)[:60] or "-"
            raise RejectedError("file_other_pack", theirs=shown, ours=ours[0] or "-")
    return backup
