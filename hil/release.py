"""Which code is running: the version of isac-hil, and those of its libraries.

setup.py runs this file to name a wheel, so it imports only the standard library.
"""

import hashlib
import platform
import re
import subprocess
from functools import cache
from importlib import metadata
from pathlib import Path

LAST_RELEASE = "0.1.0"
_PACKAGES = "hil", "drivers", "sim_backend", "gui", "firmware_cfg"


def version_from_git(root: Path) -> str | None:
    """The version of the clone at `root`, such as 0.1.0.post412+g0f1f4ea52c, or None if git cannot tell.

    The version has the number of commits and the latest one's hash. If the packages have uncommitted changes, it ends
    in ".dirty" and a hash of the changed files.
    """

    def git(*arguments: str) -> bytes:
        command = ["git", "--no-optional-locks", "-C", str(root), *arguments]
        return subprocess.run(command, check=True, capture_output=True, stdin=subprocess.DEVNULL).stdout

    if not ((root / ".git").exists() and (root / "setup.py").exists()):  # It may lie within another project's clone.
        return None
    try:
        commits = git("rev-list", "HEAD").decode().split()
        status = git("status", "--porcelain", "-z", "--no-renames", "--untracked-files=all", "--", *_PACKAGES)
        changes = hashlib.sha256()
        for name in sorted(entry[3:] for entry in status.split(b"\0") if entry):
            path = root / name.decode(errors="surrogateescape")
            changes.update(name + b"\0" + (path.read_bytes() if path.is_file() else b""))
    except (OSError, subprocess.CalledProcessError):
        return None
    dirty = f".dirty{changes.hexdigest()[:8]}" if status else ""
    return f"{LAST_RELEASE}.post{len(commits)}+g{commits[0][:10]}{dirty}"


@cache
def release() -> str:
    """The version of the running code. In a clone it comes from git, as the installed metadata may be older."""
    return version_from_git(Path(__file__).resolve().parent.parent) or metadata.version("isac-hil")


@cache
def versions() -> dict[str, str]:
    """The versions of Python, the operating system, isac-hil and each library that it requires, by name."""
    found = {"python": platform.python_version(), "system": platform.platform(), "isac-hil": release()}
    for need in metadata.requires("isac-hil") or ():
        if "extra" not in need:
            name = re.split(r"[^\w.-]", need)[0]
            try:
                found[name] = metadata.version(name)
            except metadata.PackageNotFoundError:
                found[name] = "missing"
    return found
