"""What upserts would get wrong on a topic, without rejecting any message."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator

from sketchfit.errors import quoted
from sketchfit_kafka.survey.kinds import Keys, Texts


def partial_rows(keys: Keys, used: Collection[str]) -> Iterator[str]:
    """`keys` are those of the rows, and `used` the paths of the label and the features."""

    def lost(old: Texts, new: Texts) -> list[str]:
        return [name for name in used if old.get(name) is not None and name not in new]

    losses = list(filter(None, (lost(*pair) for pair in keys.pairs)))
    if losses:
        [(name, _)] = Counter(name for names in losses for name in names).most_common(1)
        yield (
            f"{len(losses):,} of the messages lack a field that their row had before, such as "
            f"{quoted(name)}. An upsert replaces the whole row, so if they hold only what changed, "
            "have the producer send whole rows."
        )


def scattered_rows(keys: Keys) -> Iterator[str]:
    homes: dict[bytes | None, set[int]] = defaultdict(set)
    for event in keys.events:
        homes[event.key].add(event.partition)
    if count := sum(len(each) > 1 for key, each in homes.items() if key is not None):
        yield (
            f"{count:,} of the rows came through several partitions, between which Kafka keeps no "
            "order, so an older version may win. Have the producer key each message by its row."
        )
