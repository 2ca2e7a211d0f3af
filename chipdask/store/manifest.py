"""model.json: what a result holds, with a checksum of each file and of itself."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from chipdask.errors import InputError
from chipdask.store.redaction import redact

FORMAT_VERSION = 2
MANIFEST = "model.json"
REPORT = "report.html"

# A new result waits here until it is whole. The old manifest moves in beside it, as `RETIRED`,
# at the instant the new result takes over.
STAGING = ".chipdask-staging"
STAGED = f"{STAGING}/{MANIFEST}"
RETIRED = f"{STAGING}/.retired.json"

_SIGNATURE = b'"written_by": "chipdask"'


def describe(data: bytes) -> dict[str, Any]:
    return {"size": len(data), "sha256": hashlib.sha256(data).hexdigest()}


def is_required(name: str) -> bool:
    """People edit, move and delete reports, and the model does not depend on one."""
    return not name.endswith(".html")


def is_plain_name(name: str) -> bool:
    return bool(name) and name != MANIFEST and name[0] != "." and not set(name) & set("/\\")


def is_ours(data: bytes) -> bool:
    """Whether chipdask wrote this manifest, even if it has been damaged since."""
    return _SIGNATURE in data


def encode(manifest: Mapping[str, Any], files: Mapping[str, Mapping[str, Any]]) -> bytes:
    content = {"written_by": "chipdask", "format_version": FORMAT_VERSION, **manifest}
    content = _without_secrets(json.loads(json.dumps(content, default=_from_numpy)))
    content["files"] = files
    content["sha256"] = _checksum(content)
    return (json.dumps(content, indent=2) + "\n").encode()


def decode(data: bytes, shown: str) -> dict[str, Any]:
    try:
        content = json.loads(data)
    except ValueError:
        raise InputError(f"{shown} is damaged: it is not valid JSON.") from None
    version = content.get("format_version") if isinstance(content, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{shown} is damaged or not from chipdask: it has no format_version.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{shown} is in format {version}, newer than the format {FORMAT_VERSION} that this "
            "chipdask reads. Upgrade chipdask."
        )
    if content.get("sha256") != _checksum(content):
        raise InputError(f"{shown} is damaged: it has changed since it was written.")
    if not all(map(is_plain_name, content["files"])):
        raise InputError(f"{shown} is damaged: it lists a file outside its folder.")
    del content["sha256"], content["written_by"]
    return content


def _checksum(content: Mapping[str, Any]) -> str:
    rest = {key: value for key, value in content.items() if key != "sha256"}
    return hashlib.sha256(json.dumps(rest, sort_keys=True).encode()).hexdigest()


def _from_numpy(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a manifest cannot hold a {type(value).__name__}")


def _without_secrets(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_secrets(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_secrets(item) for item in value]
    return redact(value) if isinstance(value, str) and "://" in value else value
