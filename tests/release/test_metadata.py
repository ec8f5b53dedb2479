"""Manifest, translations, icons, actions and docs agree with the code, in both directions."""

import ast
from collections import Counter, defaultdict
import importlib
import inspect
import json
from pathlib import Path
import re
from string import Formatter
import tomllib

import pytest
import yaml

from custom_components.rs485_bms import binary_sensor, button, event, sensor, services, switch
from custom_components.rs485_bms.bms.derived.health.findings import Advice, Wait
from custom_components.rs485_bms.bms.derived.health.protection import Cause
from custom_components.rs485_bms.bms.derived.incidents.incident import Story
from custom_components.rs485_bms.bms.discovery.schedule import ScanStage
from custom_components.rs485_bms.bms.formats import formats
from custom_components.rs485_bms.bms.identity.chemistry import EvidenceSource
from custom_components.rs485_bms.bms.identity.record import BackupKind, PackRecord
from custom_components.rs485_bms.bms.line.errors import LinkFault
from custom_components.rs485_bms.bms.line.other_master import FrameKind
from custom_components.rs485_bms.bms.model.chemistry import LFP
from custom_components.rs485_bms.bms.model.profile import Profile
from custom_components.rs485_bms.bms.model.reading import family_of
from custom_components.rs485_bms.bms.protocols import PROTOCOLS
from custom_components.rs485_bms.bms.settings.limits import Limits
from custom_components.rs485_bms.condition import CONDITIONS
from custom_components.rs485_bms.flows import forms
from custom_components.rs485_bms.runtime.pack_issues import FIXABLE
from custom_components.rs485_bms.trigger import TRIGGERS
import homeassistant
from homeassistant.helpers.service import async_get_all_descriptions
from simulator.packs import ALL_KINDS, KINDS
from tests.rig import INTEGRATION, ROOT, steady
from tests.wire.soak import on_a_clean_line

WORDS = json.loads((INTEGRATION / "translations/en.json").read_text())
ICONS = json.loads((INTEGRATION / "icons.json").read_text())
MANIFEST = json.loads((INTEGRATION / "manifest.json").read_text())
ACTIONS = yaml.safe_load((INTEGRATION / "services.yaml").read_text())
PACK_FLOW = WORDS["config_subentries"]["pack"]
ZEROS = dict.fromkeys(range(256), 0)
READINGS = [PROTOCOLS[key].decode(ZEROS | steady(key).registers(0), Profile()) for key in KINDS]
READINGS.append(PROTOCOLS["pace_ascii"].decode({11: 0, 14: 1}, Profile()))
for kind in ("pylontech", "pylontech_system"):
    pack = steady("pylontech", 2, probes=5)
    said = {command: pack.info(command, 0, [pack]) for command in pack.make.commands}
    READINGS.append(PROTOCOLS[kind].decode(said, Profile(current_scale=0.1, capacity_scale=0.001)))
READINGS += (
    PROTOCOLS[kind].decode(on_a_clean_line(PROTOCOLS[kind], steady(kind)), Profile())
    for kind in ALL_KINDS.keys() - {*KINDS, "pace_ascii", "pylontech", "pylontech_system"}
)
ENTITIES = {
    "sensor": {*sensor.SENSORS, *sensor.THRESHOLDS},
    "binary_sensor": {*binary_sensor.FLAGS, *(key for each in READINGS for key in each.alarms)},
    "number": {key for each in PROTOCOLS.values() if not each.only_reads for key in each.settings},
    "button": set(button.BUTTONS),
    "switch": set(switch.SWITCHES),
    "event": {event.ALARM.key},
}


def calls(*names):
    """Yield the file, the key and the keywords of each call that names a message."""
    for path in INTEGRATION.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and ast.unparse(node.func).endswith(names):
                first = [arg for arg in node.args if isinstance(arg, ast.Constant | ast.IfExp)][:1]
                for arg in first:
                    for key in (arg.body, arg.orelse) if isinstance(arg, ast.IfExp) else (arg,):
                        yield (
                            path.relative_to(INTEGRATION),
                            key.value,
                            {k.arg for k in node.keywords},
                        )


def placeholders(text):
    return {name for _, name, _, _ in Formatter().parse(text) if name}


def test_manifest_and_hacs():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert list(MANIFEST) == ["domain", "name", *sorted(MANIFEST.keys() - {"domain", "name"})]
    assert MANIFEST.keys() >= {"version", "documentation", "issue_tracker", "codeowners"}
    assert (MANIFEST["domain"], MANIFEST["requirements"]) == (
        INTEGRATION.name,
        project["dependencies"],
    )
    hacs = json.loads((ROOT / "hacs.json").read_text())
    assert hacs.keys() <= {
        "name",
        "homeassistant",
        "zip_release",
        "filename",
        "hide_default_branch",
    }
    assert hacs["homeassistant"].split(".")[:2] == homeassistant.const.__version__.split(".")[:2]
    assert (INTEGRATION / "brand/icon.png").read_bytes()[16:24] == (256).to_bytes(4) * 2


def test_only_public_names_of_home_assistant_are_used():
    # What Home Assistant's developer documentation tells subclasses to use.
    offered = re.compile(
        r"_attr_\w+|_async_update_data|_async_check|_abort_if_unique_id_configured|_trigger_event"
        r"|_get_(reconfigure_)?(sub)?entry|__\w+"
    )

    def own_names(source):
        return set(re.findall(r"(?:self\.|def )(_\w+)", source))

    checked = 0
    for path in INTEGRATION.rglob("*.py"):
        assert not re.search(r"homeassistant[\w.]*(\._| import .*\b_)", path.read_text())
        parts = path.relative_to(ROOT).with_suffix("").parts
        module = importlib.import_module(".".join(parts).removesuffix(".__init__"))
        for _, cls in inspect.getmembers(module, inspect.isclass):
            bases = [base for base in cls.__mro__ if base.__module__.startswith("homeassistant")]
            if cls.__module__ == module.__name__ and bases:
                checked += 1
                theirs = own_names("".join(map(inspect.getsource, bases)))
                shared = own_names(inspect.getsource(cls)) & theirs
                assert not [name for name in shared if not offered.fullmatch(name)], cls
    assert checked > 10


def test_every_decoded_value_has_an_entity():
    assert {family_of(key)[0] for each in READINGS for key in each.values} <= ENTITIES["sensor"]
    assert {key for each in READINGS for key in each.flags} == set(binary_sensor.FLAGS) - {
        "protection_disabled",
        "advice",
        "asleep",
    }
    assert {key for each in PROTOCOLS.values() for key in each.switches} == ENTITIES["switch"]
    assert {key for each in PROTOCOLS.values() for key in each.identify({}).extra} <= ENTITIES[
        "sensor"
    ]
    # A threshold that cannot be written is a sensor in place of a number.
    twice = sensor.THRESHOLDS.keys() & ENTITIES["number"]
    assert sum(map(len, ENTITIES.values())) - len(twice) == len(set().union(*ENTITIES.values()))


def test_entities_have_names_and_icons():
    assert {platform: set(names) for platform, names in WORDS["entity"].items()} == ENTITIES
    for platform, icons in ICONS["entity"].items():
        assert icons.keys() <= ENTITIES[platform]
    tables = {
        "sensor": sensor.SENSORS,
        "binary_sensor": binary_sensor.FLAGS,
        "button": button.BUTTONS,
        "switch": switch.SWITCHES,
    }
    for platform, table in tables.items():
        assert {key for key, each in table.items() if not each.device_class} <= ICONS["entity"][
            platform
        ].keys()


def test_messages():
    exceptions = {key: each["message"] for key, each in WORDS["exceptions"].items()}
    errors = WORDS["config"]["error"] | PACK_FLOW["error"] | WORDS["options"]["error"]
    used = defaultdict(set)
    for path, key, given in calls("BmsError", "RejectedError", ".record", ".require_packs"):
        in_flow = re.search("flow|discovery|addresses|search|scanner|protocols", str(path))
        assert placeholders((errors if in_flow else exceptions)[key]) == given, key
        used["errors" if in_flow else "exceptions"].add(key)
    faults = set(LinkFault)
    assert errors.keys() == used["errors"] | faults | {
        *FrameKind,
        *(row.unanswered for row in formats().values()),
        "kept_busy",
        "gateway_no_path",
    }
    for flow in (WORDS["config"], PACK_FLOW):
        assert flow["progress"].keys() == set(ScanStage)
    notes = {f"mark_{name}" for name in ("model", "serial", "cell_count", "place")}
    notes |= {f"advice_{key}" for key in Advice if key is not Advice.PROTECTION_FAILED}
    notes |= {f"advice_protection_failed_{cause}" for cause in Cause}
    asks_chemistry = WORDS["issues"]["wrong_chemistry"]["fix_flow"]["step"]["confirm"]
    assert asks_chemistry["data"].keys() == {"chemistry", *(f"by_{e}" for e in EvidenceSource)}
    named = WORDS["entity"]["binary_sensor"]["advice"]["state_attributes"]
    assert named["active"]["state"].keys() == set(Advice)
    assert named["checked"]["state"].keys() == set(Advice) - {Advice.NOT_FULL_LATELY} | {
        f"protection_failed_{cause}" for cause in Cause
    }
    assert named["waiting"]["state"].keys() == set(Wait)
    direct = {"restore_stopped", "not_one_pack", "store_too_new", "store_unreadable"}
    direct |= {"combine_offer", "combined_name"}
    # The tests of the triggers see each of these.
    direct |= {key for key in exceptions if key.startswith("trigger_")}
    parts = ("cell", "a_cell", "at", "of_cells", "in_activity", "weak_cells")
    parts += ("pack_silent_since_start", "bus_silent_since_start")
    silences = (f"{each}_near_trip" for each in ("pack_silent", "bus_silent", "interrupted"))
    stories = (each for each in Story if each is not Story.PROTECTION_FAILED)
    direct |= {"report_notice", *(f"incident_{key}" for key in (*parts, *silences, *stories))}
    assert exceptions.keys() == used["exceptions"] | faults - {LinkFault.LOST} | notes | direct
    assert WORDS["issues"].keys() == {key for _, key, _ in calls("_report") if key} | {
        "store_damaged",
        *FIXABLE,
        *FrameKind,
        *faults - {LinkFault.NOT_FOUND},
    }
    assert "[%key" not in json.dumps(WORDS)


@pytest.mark.parametrize(
    ("step", "fields"),
    [
        (WORDS["config"]["step"]["user"], forms.PORT | forms.SEARCH),
        (WORDS["config"]["step"]["user"]["sections"]["advanced"], forms.LINE.schema),
        (WORDS["config"]["step"]["reconfigure"], forms.PORT | forms.LINE.schema),
        (WORDS["options"]["step"]["init"], forms.OPTIONS.schema),
        (PACK_FLOW["step"]["search"], forms.SEARCH),
        (PACK_FLOW["step"]["manual"], forms.pack_fields(None, has_strings=True)),
        (
            PACK_FLOW["step"]["reconfigure"],
            forms.pack_fields(None, has_strings=True) | forms.earlier_pack_field([PackRecord()]),
        ),
    ],
)
def test_fields_have_labels(step, fields):
    notes, occasional = (
        {"report", "command_master", *(r.heard_as for r in formats().values())},
        {"only_noise"},
    )
    assert step["data"].keys() - notes == step["data_description"].keys()
    assert step["data_description"].keys() - occasional == set(map(str, fields))
    for selector in fields.values():
        if key := selector.config.get("translation_key"):
            assert {
                each for each in selector.config["options"] if not each.lstrip("-")[0].isdigit()
            } - {"auto"} == WORDS["selector"][key]["options"].keys() - {"auto"}


async def test_actions(rig):
    assert (
        ACTIONS.keys()
        == WORDS["services"].keys()
        == ICONS["services"].keys()
        == services.ACTIONS.keys()
    )
    for name, action in services.ACTIONS.items():
        fields = ACTIONS[name]["fields"]
        assert (
            fields.keys()
            == WORDS["services"][name]["fields"].keys()
            == {"device_id", *map(str, action.fields)}
        )
        required = {str(field) for field in action.fields if type(field).__name__ == "Required"}
        assert {key for key, field in fields.items() if field.get("required")} == {
            "device_id",
            *required,
        }
    for name, key, options in (
        ("send_command", "command", services.COMMANDS),
        ("restore_settings", "backup", [*BackupKind]),
    ):
        listed = ACTIONS[name]["fields"][key]["selector"]["select"]["options"]
        assert listed == list(WORDS["selector"][key]["options"]) == options
    await rig.start(steady("pace"), wait=0)
    described = (await async_get_all_descriptions(rig.hass))["rs485_bms"]
    assert {name: each["fields"].keys() for name, each in described.items()} == {
        name: each["fields"].keys() for name, each in ACTIONS.items()
    }


@pytest.mark.parametrize(("kind", "ours"), [("triggers", TRIGGERS), ("conditions", CONDITIONS)])
def test_triggers_and_conditions(kind, ours):
    described = yaml.safe_load((INTEGRATION / f"{kind}.yaml").read_text())
    names = {name for name in described if not name.startswith(".")}
    assert names == WORDS[kind].keys() == ICONS[kind].keys() == ours.keys()
    for name, each in ours.items():
        options = set(map(str, getattr(each, "options_schema", ())))
        assert described[name].get("fields", {}).keys() == options
        assert WORDS[kind][name].get("fields", {}).keys() == options


def test_every_rule_of_the_quality_scale_is_recorded():
    theirs = Path(homeassistant.__file__).parent / "components/sofar/quality_scale.yaml"
    ours = yaml.safe_load((INTEGRATION / "quality_scale.yaml").read_text())["rules"]
    assert ours.keys() == yaml.safe_load(theirs.read_text())["rules"].keys()
    assert all(rule == "done" or rule["comment"] for rule in ours.values())


def test_every_setting_has_limits_and_a_place_on_the_card():
    catalog = (INTEGRATION / "frontend/card/settings/catalog.js").read_text()
    for protocol in PROTOCOLS.values():
        assert all(f'"{each.subject}"' in catalog for each in protocol.settings.values())
        if protocol.only_reads:
            continue
        limits = Limits(LFP, 16, protocol.read_settings(steady(protocol.key).registers(0)))
        for setting in protocol.settings.values():
            low, high = limits.range(setting)
            assert setting.bounds[0] <= low < high <= setting.bounds[1], setting.key


def test_no_two_classes_in_bms_share_a_name():
    sources = (path.read_text() for path in (INTEGRATION / "bms").rglob("*.py"))
    names = Counter(re.findall(r"^class _?(\w+)", "".join(sources), re.MULTILINE))
    assert [name for name, times in names.items() if times > 1] == []
