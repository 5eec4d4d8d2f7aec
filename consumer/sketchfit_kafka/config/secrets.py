"""Values from the environment, and keeping secret ones out of what we print."""

import os
import re
from collections.abc import Mapping
from typing import Any

from sketchfit.errors import SketchfitError

_REFERENCE = re.compile(r"\$(\$)?\{([A-Za-z_]\w*)(?::-([^}]*))?\}")
_SECRET_NAME = re.compile(
    r"password|secret|token$|key\.pem|user\.info|jaas|passphrase|bearer\.config"
)
_URL_PASSWORD = re.compile(r"://[^/@:]*:([^/]+)@")
_SHORTEST_SECRET = 4  # masking shorter ones would garble the log, and so give them away


def expanded(value: Any, where: str) -> Any:
    """Replace `${NAME}` and `${NAME:-default}` in every text. `$${NAME}` stays as `${NAME}`."""

    def lookup(match: re.Match[str]) -> str:
        escaped, variable, default = match.groups()
        if escaped:
            return match[0][1:]
        found = os.environ.get(variable)
        if found is None and default is None:
            raise SketchfitError(
                f"{where} needs the environment variable {variable}, which is not set"
            )
        return str(found or default or "")

    if isinstance(value, dict):
        return {key: expanded(each, f"{where}.{key}".lstrip(".")) for key, each in value.items()}
    if isinstance(value, list):
        return [expanded(each, where) for each in value]
    return _REFERENCE.sub(lookup, value) if isinstance(value, str) else value


def redacted(text: str, *properties: Mapping[str, object]) -> str:
    """Mask the secrets among some client properties, in text that a library wrote."""
    secrets = set()
    for name, value in (item for each in properties for item in each.items()):
        secrets.update(_URL_PASSWORD.findall(str(value)))
        if _SECRET_NAME.search(name):
            secrets.update([str(value), str(value).partition(":")[2]])
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, "[secret]")
    return text
