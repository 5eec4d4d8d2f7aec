"""Schemas from the registry, each fetched once.

Each message is read with the schema that wrote it, and fields are found by name, so schemas may
evolve freely and a default is never put in the place of a missing field.
"""

import re
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, TypeVar
from urllib.parse import unquote, urlsplit
from uuid import UUID

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from sketchfit.errors import RowError, SketchfitError, missing_extra, quoted
from sketchfit_kafka.ingest.decoders.codec import Codec, JsonSchema
from sketchfit_kafka.ingest.decoders.framing import PartName, SchemaId
from sketchfit_kafka.ingest.decoders.json_schema import connect_schema
from sketchfit_kafka.ingest.decoders.json_text import parse_json
from sketchfit_kafka.ingest.failures import HaltError, Message, Unavailable

Answer = TypeVar("Answer")

# The client would wait for ever, and retry while holding up the consumer's polls.
_CLIENT_DEFAULTS = {"timeout": 5, "max.retries": 0}
_NUMERIC = ("timeout", "max.retries", "retries.wait.ms", "retries.max.wait.ms", "cache.capacity")
_LARGEST_ID = 2**31 - 1
_NOT_FOUND_CODES = (40401, 40402, 40403)
# A replica of the registry may not yet know a schema that a producer has just registered.
_REPLICATION_SECONDS = 10
_REMEMBER_FAILURE_SECONDS = 2
_MAX_FAILURES = 1000
_CONTEXT = re.compile(r":\.[^:]*:")  # as in ":.staging:orders-value"


class _NoSuchSchema(Exception):
    pass


class _NoSuchPath(Unavailable):
    pass


class _Forbidden(Unavailable):
    pass


class Registry:
    """Fetches the schemas of either the keys or the values of messages.

    A schema id is unique only within a registry context, so each request names the topic's subject,
    from which the registry finds the context.
    """

    def __init__(self, properties: Mapping[str, Any], part: PartName) -> None:
        self._client = _client(properties)
        self._part = part
        self._codecs: dict[tuple[str, SchemaId], Codec | JsonSchema] = {}
        self._failures: dict[tuple[str, SchemaId], tuple[float, str]] = {}

    def codec(
        self, topic: str, schema_id: SchemaId, messages: Iterable[Message]
    ) -> Codec | JsonSchema:
        """Raises `RowError` if these messages, which name this schema, cannot be read."""
        wanted = topic, schema_id
        if wanted in self._codecs:
            return self._codecs[wanted]
        retry_at, reason = self._failures.get(wanted, (0.0, ""))
        if time.monotonic() >= retry_at:
            name = UUID(bytes=schema_id) if isinstance(schema_id, bytes) else schema_id
            try:
                self._codecs[wanted] = self._fetched(name, f"{topic}-{self._part}")
                return self._codecs[wanted]
            except Unavailable:
                self._client.clear_caches()  # it keeps even an answer that holds no schema
                raise
            except _NoSuchSchema:
                reason = f"the registry has no schema {name}, or lacks one that it refers to"
                if self._part == "value" and any(map(_is_new, messages)):
                    raise Unavailable(f"{reason}; it may be new") from None
            except RowError as error:
                reason = f"schema {name} cannot be used: {error}"
            if len(self._failures) >= _MAX_FAILURES:
                self._failures.clear()
            self._failures[wanted] = time.monotonic() + _REMEMBER_FAILURE_SECONDS, reason
        raise RowError("unknown_schema", reason)

    def _fetched(self, name: int | UUID, subject: str) -> Codec | JsonSchema:
        schema = self._by_guid(name) if isinstance(name, UUID) else self._by_id(name, subject)
        kind, text = schema.schema_type or "AVRO", schema.schema_str or ""
        if kind == "JSON":
            with suppress(RowError):
                return JsonSchema(connect_schema(parse_json(text.encode(errors="replace"))))
            return JsonSchema({})
        codec: Callable[[str, Mapping[str, str]], Codec]
        try:
            if kind == "AVRO":
                from sketchfit_kafka.ingest.decoders.avro import AvroCodec as codec
            elif kind == "PROTOBUF":
                from sketchfit_kafka.ingest.decoders.protobuf import ProtobufCodec as codec
            else:
                raise RowError("unknown_schema", f"its type is {quoted(kind)}")
        except ImportError:
            error = missing_extra(f"Schema {name}", kind.lower())
            raise HaltError("missing_extra", str(error)) from None
        context = self._context(name, subject) if schema.references else ""
        return codec(text, self._references(schema, context, {}, set()))

    def _by_id(self, number: int, subject: str | None) -> Schema:
        """An id too large for the registry is an unknown schema, and not an outage."""
        if number > _LARGEST_ID:
            raise _NoSuchSchema
        if subject:
            # Producers may name their subjects after the record, and not the topic.
            with suppress(_NoSuchSchema, _Forbidden):
                return _nonempty(_request(lambda: self._client.get_schema(number, subject)))
        return _nonempty(_request(lambda: self._client.get_schema(number)))

    def _by_guid(self, guid: UUID) -> Schema:
        try:
            return _nonempty(_request(lambda: self._client.get_schema_by_guid(str(guid))))
        except _NoSuchPath:
            # A 404 means a wrong URL or a registry without GUIDs. This raises if it is the URL.
            self._by_id(_LARGEST_ID, None)
            raise _NoSuchSchema from None

    def _context(self, name: int | UUID, subject: str) -> str:
        """The prefix of the schema's context. It is "" for the default, or if it is unknown."""
        if isinstance(name, int):
            with suppress(_NoSuchSchema, _NoSuchPath, _Forbidden):
                for each in _request(lambda: self._client.get_schema_versions(name, subject, True)):
                    return _context_of(each.subject or "")
        return ""

    def _references(
        self, schema: Schema, context: str, found: dict[str, str], seen: set[str]
    ) -> dict[str, str]:
        """The text of every schema that this one needs, by name, in dependency order."""
        for reference in schema.references or ():
            name, subject = reference.name or "", reference.subject or ""
            if name not in seen:
                seen.add(name)
                subject = subject if _context_of(subject) else context + subject
                needed = self._version(subject, reference.version or 0)
                self._references(needed, _context_of(subject), found, seen)
                found[name] = needed.schema_str or ""
        return found

    def _version(self, subject: str, version: int) -> Schema:
        return _nonempty(
            _request(lambda: self._client.get_version(subject, version, deleted=True).schema)
        )


def _context_of(subject: str) -> str:
    return found[0] if (found := _CONTEXT.match(subject)) else ""


def _is_new(message: Message) -> bool:
    return abs(time.time() - message.timestamp()[1] / 1000) < _REPLICATION_SECONDS


def _request(request: Callable[[], Answer]) -> Answer:
    """Only a clear "no such schema" rejects a message; any other failure is an outage.

    The client's error text is never passed on, since it may hold secrets.
    """
    try:
        return request()
    except SchemaRegistryError as error:
        status = error.http_status_code
        if status == 404 and error.error_code in _NOT_FOUND_CODES:
            raise _NoSuchSchema from None
        check = {401: "the credentials", 403: "the credentials", 404: "`url`"}.get(status)
        advice = f"; check {check} in [registry]" if check else ""
        failure = {403: _Forbidden, 404: _NoSuchPath}.get(status, Unavailable)
        raise failure(f"the schema registry answered HTTP {status}{advice}") from None
    except Exception as error:
        reason = type(error).__name__
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            reason = 'its certificate is not trusted; see "ssl.ca.location" in [registry]'
        raise Unavailable(f"the schema registry cannot be read ({reason})") from None


def _nonempty(schema: Schema | None) -> Schema:
    if not schema or not schema.schema_str:
        raise Unavailable("the schema registry answered without a schema; check `url`")
    return schema


def _client(properties: Mapping[str, Any]) -> SchemaRegistryClient:
    settings: dict[str, Any] = {**_CLIENT_DEFAULTS, **properties}
    try:
        urls = [urlsplit(url.strip()) for url in settings["url"].split(",")]
        usable = all(url.scheme in ("http", "https") and url.hostname for url in urls)
        usable = usable and all(url.port != 0 for url in urls)
    except (KeyError, AttributeError, ValueError):
        usable = False
    if not usable:
        raise SketchfitError('[registry] needs a url such as "https://registry.example:8081"')
    # The HTTP library logs each URL that it requests, so credentials must not stay in one.
    if urls[0].username:
        credentials = f"{unquote(urls[0].username)}:{unquote(urls[0].password or '')}"
        settings.setdefault("basic.auth.user.info", credentials)
    bare = (url._replace(netloc=url.netloc.rpartition("@")[2]).geturl() for url in urls)
    settings["url"] = ",".join(bare)
    for name in settings.keys() & _NUMERIC:
        try:
            settings[name] = float(settings[name])  # it is text if it came from the environment
        except ValueError:
            raise SketchfitError(f"[registry]: {name} must be a number") from None
    try:
        return SchemaRegistryClient(settings)
    except OSError as error:
        raise SketchfitError(f"[registry]: a certificate or key cannot be read: {error}") from None
    except (TypeError, ValueError, AttributeError) as error:
        reason = "`proxy` is not a usable URL" if "proxy" in str(error).lower() else error
        raise SketchfitError(f"[registry]: {reason}") from None
