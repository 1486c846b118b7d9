"""Which code of hydrogym's makes a run. The version number alone stays the same through many changes."""

import hashlib
import importlib.metadata
from importlib import resources
from pathlib import Path

VERSION = next((each.version for each in importlib.metadata.distributions(name="hydrogym-cascade")), "not installed")

_NOT_DECIDING = {"cli", "playing", "reports", "scenarios"}
"""Packages that decide no run's outcome. A built-in scenario counts through the numbers of its weeks."""
_DIGITS = 12


def code_version() -> str:
    """The version with a hash of the source, like "0.1.0+3fa9c1d07b42". It is read anew, as a new worker would."""
    package = Path(__file__).parents[1]
    agents = Path(str(resources.files("hydrogym.agents")))
    return f"{VERSION}+{source_hash(package, agents)}"


def source_hash(package: Path, agents: Path) -> str:
    """It is the same in a checkout, where `agents` lies beside the package, and in an install on any system."""
    paths = {path.relative_to(package).with_suffix("").parts: path for path in package.rglob("*.py")}
    paths |= {("agents", *path.relative_to(agents).with_suffix("").parts): path for path in agents.rglob("*.py")}
    digest = hashlib.sha256()
    for module, path in sorted(paths.items()):
        is_module = all(part.isidentifier() for part in module)  # and no editor's lock file or backup
        if is_module and module[0] not in _NOT_DECIDING:
            digest.update(".".join(module).encode())
            digest.update(hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).digest())
    return digest.hexdigest()[:_DIGITS]
