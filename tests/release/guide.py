"""The examples of the guide."""

import re

import yaml

from tests.rig import ROOT

GUIDE = ROOT / "docs/guide"


def examples(page):
    blocks = re.findall(r"```yaml\n(.*?)```", (GUIDE / f"{page}.md").read_text(), re.DOTALL)
    return [*map(yaml.safe_load, blocks)]
