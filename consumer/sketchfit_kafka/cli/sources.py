"""Arguments that name either a saved file or, by its settings, a service."""

import json
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple

from sketchfit.core.snapshot import Snapshot
from sketchfit.errors import SketchfitError
from sketchfit.features.counts import FeatureCounts
from sketchfit.storage import saved
from sketchfit_kafka.cli.connection import connected, current_ledger, published_model
from sketchfit_kafka.client.models import ModelMessage, WindowBounds
from sketchfit_kafka.config import Config, load_config
from sketchfit_kafka.config.sections import Input
from sketchfit_kafka.kafka.cluster import Cluster

_HEAD_BYTES = 4096
_LARGEST_MODEL = 64 << 20


class SketchSource(NamedTuple):
    snapshot: Snapshot
    config: Config | None = None  # this and the rest are a service's
    window: WindowBounds | None = None
    feature_counts: FeatureCounts | None = None


class ModelSource(NamedTuple):
    model: ModelMessage
    input: Input | None = None  # a service's, which says how it reads labels


def sketch_at(path: Path) -> SketchSource:
    """A pipe can be read only once, and is taken for a sketch."""
    head = _read(path, _HEAD_BYTES) if path.is_file() else b""
    if _json_in(head) is not None:
        raise SketchfitError(
            f"{path} holds JSON, and a model has no sample; give a settings file, or a sketch "
            "from `fit --save` or `export`"
        )
    if not head or head.startswith(saved.KIND):
        return SketchSource(saved.load(path).snapshot())
    with _service(path, "a sketch") as cluster:
        _, ledger = current_ledger(cluster)
    config = cluster.config
    half_life = config.window.half_life_seconds if config.window else None
    return SketchSource(
        ledger.panes.snapshot(half_life),
        config,
        WindowBounds.of(ledger.panes, half_life),
        ledger.feature_counts,
    )


def model_at(path: Path) -> ModelSource:
    data = _read(path, _LARGEST_MODEL)
    if data.startswith(saved.KIND):
        raise SketchfitError(f"{path} is a sketch; `sketchfit solve --json` prints its model")
    text = _json_in(data)
    if text is None and data.strip():
        with _service(path, "a model in JSON, as --json prints it,") as cluster:
            return ModelSource(published_model(cluster), cluster.config.input)
    try:
        return ModelSource(ModelMessage.from_json(text or ""))
    except SketchfitError as error:
        raise SketchfitError(
            f"{path}: {error}; save one model, as `fit`, `solve` or `model` prints it with --json"
        ) from None


def check_writable(out: Path, source: Path) -> None:
    """Before the work, which may be long."""
    if out.is_dir() or not out.parent.is_dir():
        raise SketchfitError(f"cannot write {out}: give a file's name in a folder that exists")
    if out.exists() and source.exists() and out.samefile(source):
        raise SketchfitError(f"-o would overwrite {source}; give another name")


def _service(path: Path, alternative: str) -> AbstractContextManager[Cluster]:
    if path.suffix != ".toml":
        try:
            load_config(path)
        except SketchfitError as error:
            raise SketchfitError(
                f"{path} is neither {alternative} nor a settings file. As the latter, {error}"
            ) from None
    return connected(path)


def _read(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise SketchfitError(f"cannot read {path}: {error.strerror}") from None


def _json_in(data: bytes) -> str | None:
    """No TOML begins with a brace. Windows PowerShell saves what a command prints as UTF-16."""
    text = data.decode(json.detect_encoding(data), errors="replace")
    return text if text.lstrip().startswith("{") else None
