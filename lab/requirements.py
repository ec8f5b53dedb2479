"""Print what core components require, so that Home Assistant can start without pip."""

import ast
import json
from pathlib import Path
import sys

import homeassistant
from homeassistant.const import Platform

CORE = Path(homeassistant.__file__).parent


def default_components() -> list[str]:
    """Return what Home Assistant always loads. Importing its list needs the requirements."""
    for node in ast.parse((CORE / "bootstrap.py").read_text()).body:
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "DEFAULT_INTEGRATIONS":
            named = [str(leaf.value) for leaf in ast.walk(node) if isinstance(leaf, ast.Constant)]
            return [*named, *Platform]
    raise LookupError("Home Assistant no longer has DEFAULT_INTEGRATIONS")


def requirements(domains: list[str]) -> set[str]:
    """Return the requirements of these components, and of all that they depend on."""
    found: set[str] = set()
    seen: set[str] = set()
    while domains:
        domain = domains.pop()
        path = CORE / "components" / domain / "manifest.json"
        if domain not in seen and path.exists():
            seen.add(domain)
            manifest = json.loads(path.read_text())
            found.update(manifest.get("requirements", ()))
            domains += manifest.get("dependencies", []) + manifest.get("after_dependencies", [])
    return found


if __name__ == "__main__":
    names = [name for name in sys.argv[1:] if name != "--defaults"]
    if "--defaults" in sys.argv:
        names += default_components()
    print(f"-c {CORE / 'package_constraints.txt'}", *sorted(requirements(names)), sep="\n")
