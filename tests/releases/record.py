"""Save what a release offers and stores, or what today's code stores in a new format.

python -m tests.releases.record 09683d4 localhost:9092 rows rows-window cells cells-window
python -m tests.releases.record format-2 localhost:9092 patterns curves
"""

import json
import sys
import tempfile
import uuid
from base64 import b64encode
from pathlib import Path

from tests.releases import surface
from tests.releases.release import HERE, Release
from tests.releases.services import KINDS, SCORED_ROWS, recorded_history
from tests.support.processes import run
from tests.support.service import Deployment


def record(title: str, servers: str, kinds: list[str], scratch: Path) -> None:
    samples, is_release = HERE / title, not title.startswith("format-")
    python = Release(title).unpack(scratch) if is_release else [sys.executable, "-m"]
    facts = set()
    for kind in kinds:
        name = f"{kind}-{uuid.uuid4().hex[:6]}"
        with Deployment(scratch, servers, name, partitions=2, **KINDS[kind]) as service:
            service.configure(sketch={"checkpoint_seconds": 3600})
            facts |= _record_service(service, kind, [*python, "sketchfit_kafka"], samples)
    if is_release:
        (samples / "objects").mkdir()
        run([*python, "tests.releases.objects", str(samples / "objects")])
        facts.update(run([*python, "tests.releases.surface"]).splitlines())
        (samples / "surface.txt").write_text("".join(f"{each}\n" for each in sorted(facts)))


def _record_service(service: Deployment, kind: str, command: list[str], samples: Path) -> set[str]:
    folder = samples / "topics" / kind
    folder.mkdir(parents=True)

    def save(role):
        lines = (
            {"offset": m.offset(), "key": _text(m.key()), "value": _text(m.value())}
            for m in service.read(getattr(service.config.topics, role))
        )
        (folder / f"{role}.jsonl").write_text("".join(json.dumps(each) + "\n" for each in lines))

    copy = service.start(command=command).ready()
    # The first checkpoint would trim any delta that came before it.
    copy.wait_until(lambda: copy.metric("checkpoint_size_bytes"), "the first checkpoint")
    for updates in recorded_history(kind)[1]:
        service.send(updates)
        service.caught_up()
    facts = set(surface.of_service(copy))
    save("deltas")  # before the last checkpoint trims them
    copy.stop()
    for role in ("checkpoints", "control", "models"):
        save(role)
    run([*command, "export", str(service.path), str(folder / "export.sketch")])
    if service.model().format > 1:
        scores = service.model().probabilities(SCORED_ROWS).tolist()
        (folder / "probabilities.json").write_text(json.dumps(scores))
    return facts


def _text(data: bytes) -> str:
    return b64encode(data).decode()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        record(sys.argv[1], sys.argv[2], sys.argv[3:], Path(scratch))
