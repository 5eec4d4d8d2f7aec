"""Finds the decimals and dates in a JSON Schema that Kafka Connect's converter wrote."""

from typing import Any

from sketchfit_kafka.ingest.limits import MAX_DEPTH

_MOST_NODES = 100_000


def connect_schema(schema: Any) -> dict[str, Any]:
    """Translate a JSON Schema into the form of the schema in Connect's JSON wrapper."""
    return _Translator(schema).translated(schema, ())


class _Translator:
    def __init__(self, root: Any) -> None:
        self._root = root
        self._room = _MOST_NODES  # a small schema can expand without end through references

    def translated(self, schema: Any, within: tuple[int, ...]) -> dict[str, Any]:
        self._room -= 1
        is_endless = id(schema) in within or len(within) > MAX_DEPTH or self._room < 0
        if not isinstance(schema, dict) or is_endless:
            return {}
        within = (*within, id(schema))
        match schema:
            case {"$ref": str(reference)}:
                return self.translated(self._target(reference), within)
            case {"oneOf": list(branches)} | {"anyOf": list(branches)}:
                # This is how the converter writes a value that may be null.
                others = [b for b in branches if not isinstance(b, dict) or b.get("type") != "null"]
                return self.translated(others[0], within) if len(others) == 1 else {}
            case {"properties": dict(fields)}:
                listed = [self.translated(f, within) | {"field": n} for n, f in fields.items()]
                return {"fields": listed}
            case {"items": items}:
                return {"items": self.translated(items, within)}
        return {"name": schema.get("title"), "parameters": schema.get("connect.parameters")}

    def _target(self, reference: str) -> Any:
        """Only references within the schema are followed."""
        document, _, pointer = reference.partition("#")
        target = None if document else self._root
        for step in pointer.split("/")[1:]:
            name = step.replace("~1", "/").replace("~0", "~")
            target = target.get(name) if isinstance(target, dict) else None
        return target
