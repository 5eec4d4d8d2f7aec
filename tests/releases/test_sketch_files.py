"""Files that a release wrote must open for ever. Hashing and encoding are part of them."""

import pytest

from sketchfit.core.difference import difference
from sketchfit.storage import saved
from tests.releases.release import FIRST, RELEASES
from tests.releases.sketches import METHODS, sample_sketch

FILES = [
    (release, updates, method)
    for release in RELEASES
    for updates, methods in METHODS.items()
    for method in methods
    if (release, updates) != (FIRST, "upserts")
]


@pytest.mark.parametrize(("release", "updates", "method"), FILES, ids=str)
def test_a_released_file_still_holds_the_same_rows(release, updates, method):
    old = saved.load(release.samples / "sketches" / f"{updates}-{method}.sketch")
    new = sample_sketch(updates, method)
    found = difference(old, new)
    # Upserts estimate their rows from the sample.
    assert old.settings == new.settings and old.rows == (new.rows if updates == "upserts" else 384)
    assert found.is_zero and found.compared_rows >= old.layout.capacity * 0.8
