"""The text of a dialog or a repair issue, as the frontend puts it together."""

from functools import cache
import json

from custom_components.rs485_bms.const import DOMAIN

from .rig import INTEGRATION


@cache
def words_of(language):
    return json.loads((INTEGRATION / "translations" / f"{language}.json").read_text())


def notes_of(step):
    """Return the keys of a form's notes, which are its fields without an input."""
    schema = step.get("data_schema")
    return [key.schema for key, field in (schema.schema.items() if schema else ()) if field == ""]


def text_of(step, language="en", issue=None):
    """Return a step's description, error and notes. A missing text or placeholder raises."""
    words, handler = words_of(language), step["handler"]
    if issue:
        flow = words["issues"][issue]["fix_flow"]
    elif isinstance(handler, tuple):
        flow = words["config_subentries"]["pack"]
    else:
        flow = words["config" if handler == DOMAIN else "options"]
    own = flow["step"][step["step_id"]]
    texts = [
        own.get("description", ""),
        *(flow["error"][key] for key in (step.get("errors") or {}).values()),
        *(own["data"][key] for key in notes_of(step)),
    ]
    return "\n".join(texts).format_map(step["description_placeholders"] or {})


def text_of_issue(issue, language="en"):
    description = words_of(language)["issues"][issue.translation_key]["description"]
    return description.format_map(issue.translation_placeholders)
