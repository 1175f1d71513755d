"""Optional dependencies, and how to install a missing one."""

from __future__ import annotations

import importlib
import json
from importlib import metadata
from pathlib import Path
from types import ModuleType
from urllib.parse import urlsplit
from urllib.request import url2pathname

from gridopf._model.errors import InputError


def install_command(extra: str) -> str:
    """The pip command for an extra, from where this copy came. The bare name would fetch a stranger's package."""
    try:
        origin = json.loads(metadata.distribution("gridopf").read_text("direct_url.json") or "{}")
    except metadata.PackageNotFoundError:
        origin = {}
    url = origin.get("url", "")
    if "vcs_info" in origin:
        url = url.replace("file:///", "file://localhost/", 1)  # Older pips insist on a host.
        return f'pip install "gridopf[{extra}] @ {origin["vcs_info"]["vcs"]}+{url}"'
    path = Path(url2pathname(urlsplit(url).path))
    if url.startswith("file:") and path.exists():
        return f'pip install "{path}[{extra}]"'
    return f'pip install ".[{extra}]" (in your gridopf checkout)'


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f"{purpose} needs {module} ({error}). Install it with: {install_command(extra)}") from error
