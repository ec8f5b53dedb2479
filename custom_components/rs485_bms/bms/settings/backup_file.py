"""Reading a backup that was downloaded, and perhaps edited or saved again."""

from collections import Counter
import json
from typing import Any

from ..bus.pack import Pack
from ..bus.recognition import RATINGS
from ..model.errors import RejectedError

# A real one has 3 kB, and twice that in UTF-16.
MAX_KILOBYTES = 64


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, times in Counter(key for key, _ in pairs).most_common(1):
        if times > 1:
            raise RejectedError("file_repeats", text=key[:60])
    return dict(pairs)


def _differs(theirs: object, ours: str | float) -> bool:
    try:
        return theirs != ours if isinstance(ours, str) else float(str(theirs)) != ours
    except ValueError:
        return True


def read_backup(content: bytes, pack: Pack) -> dict[str, Any]:
    """Return the backup in a file, in any of Unicode's encodings, unless it is another pack's."""
    if len(content) > 1000 * MAX_KILOBYTES:
        raise RejectedError("file_too_large", limit=MAX_KILOBYTES)
    try:
        text = content.decode(json.detect_encoding(content), "replace")
        backup = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as err:
        raise RejectedError("file_not_json", line=err.lineno) from err
    except (RecursionError, ValueError) as err:
        raise RejectedError("file_no_backup") from err
    if not isinstance(backup, dict) or not isinstance(backup.get("settings"), dict):
        raise RejectedError("file_no_backup")
    if not isinstance(marks := backup.get("pack") or {}, dict):
        raise RejectedError("file_no_backup")
    # The current limits are among the things that a restore is there to undo.
    for name, ours in pack.recognition.known.items():
        if name not in RATINGS and _differs(theirs := marks.get(name, ours), ours):
            raise RejectedError("file_other_pack", theirs=str(theirs)[:60] or "-", ours=ours or "-")
    return backup
