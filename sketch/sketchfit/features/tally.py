"""What the encoder saw, for noticing a feature that has quietly gone wrong."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Tally:
    """Rows that turn out to be rejected are counted too."""

    rows: int = 0
    missing: Counter[str] = field(default_factory=Counter)  # by feature
    unlisted: Counter[tuple[str, str]] = field(default_factory=Counter)  # by feature and category
    tiny: set[str] = field(default_factory=set)  # features with values too small to store
