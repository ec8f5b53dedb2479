"""Build the HACS zip and a wheel. The checkout itself stays as it is."""

import argparse
import json
from pathlib import Path
import re
import shutil
import subprocess
import sys
from tempfile import TemporaryDirectory

from .home import INTEGRATION, ROOT

PLACEHOLDER = "OWNER/REPOSITORY"


def _stamp(integration: Path, version: str | None, repository: str | None) -> None:
    path = integration / "manifest.json"
    manifest = json.loads(path.read_text().replace(PLACEHOLDER, repository or PLACEHOLDER))
    if version:
        manifest["version"] = version.removeprefix("v")
    if repository:
        manifest["codeowners"] = [f"@{repository.partition('/')[0]}"]
    path.write_text(json.dumps(manifest, indent=2) + "\n")


def build(out: Path, version: str | None, repository: str | None) -> None:
    """Put both packages into a folder."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        integration = folder / INTEGRATION.relative_to(ROOT)
        shutil.copytree(INTEGRATION, integration, ignore=shutil.ignore_patterns("__pycache__"))
        _stamp(integration, version, repository)
        for file in ("pyproject.toml", "README.md", "LICENSE"):
            shutil.copy(ROOT / file, folder)
        for old in out.glob("rs485_bms-*.whl"):
            old.unlink()
        wheel = [sys.executable, "-m", "uv", "build", "-q", "--wheel", "--python", sys.executable]
        subprocess.run([*wheel, "--out-dir", out, folder], check=True)
        shutil.copy(ROOT / "LICENSE", integration)
        shutil.make_archive(str(out / INTEGRATION.name), "zip", integration)


def main() -> None:
    """Build what the command line asks for."""
    parser = argparse.ArgumentParser(prog="script/package", description=__doc__)
    parser.add_argument("--out", type=Path, default=ROOT / "dist", help="default: dist")
    parser.add_argument("--version", help="stamp this version, such as 1.2.0 or v1.2.0")
    parser.add_argument("--repository", metavar="OWNER/NAME", help="stamp this GitHub address")
    args = parser.parse_args()
    if args.version and not re.fullmatch(r"v?\d+\.\d+\.\d+((a|b|rc)\d+)?", args.version):
        parser.error(f"{args.version} is not a version such as 1.2.0")
    if args.repository and not re.fullmatch(r"[\w.-]+/[\w.-]+", args.repository):
        parser.error(f"{args.repository} is not OWNER/NAME")
    build(args.out.resolve(), args.version, args.repository)
    print(*sorted(args.out.glob("rs485_bms*")), sep="\n")


if __name__ == "__main__":
    main()
