"""Keep storage secrets out of results, logs and messages."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

_MASK = "***"
_USER_INFO = re.compile(
    r"(?<=://)[^/\s:@]*:(?!\d+/)[^\s@]+@(?:[^/\s@]*@)*"  # name:password, but not host:port/path
    r"|(?:(?<=http://)|(?<=https://))[^/\s]+@"  # a bare token
)
_URL_QUERY = re.compile(r"(://[^\s?]*\?)[\w.-]+=[^\s'\"]*")  # but not the ? of a glob
_SECRET_NAME = re.compile(r"secret|passw|token|credential|connection_string|key(_id)?$", re.I)
_STORAGE_VARIABLE = re.compile(r"AWS_|AZURE_|GOOGLE_|GCS|FSSPEC_")
# Shorter values ("true", "anon") are switches, and masking them would garble ordinary words.
_SHORTEST_SECRET = 6


def redact(text: str, storage_options: Mapping[str, Any] | None = None) -> str:
    """Mask the passwords and signatures in URLs, and any credential that `text` quotes.

    Credentials are known from `storage_options` and from the storage services' environment
    variables.

    >>> redact("sftp://ann:hunter2@lake/day.csv and https://lake/day.csv?sig=abc&se=1")
    'sftp://***@lake/day.csv and https://lake/day.csv?***'
    """
    variables = {k: v for k, v in os.environ.items() if _STORAGE_VARIABLE.match(k)}
    secrets = {*_secrets_in(variables), *_secrets_in(storage_options or {})}
    text = _URL_QUERY.sub(rf"\1{_MASK}", _USER_INFO.sub(f"{_MASK}@", text))
    for secret in sorted(secrets, key=len, reverse=True):
        text = text.replace(secret, _MASK)
    return text


def _secrets_in(options: Mapping[str, Any]) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _secrets_in(value)
        elif (
            isinstance(value, str) and len(value) >= _SHORTEST_SECRET and _SECRET_NAME.search(name)
        ):
            yield value
