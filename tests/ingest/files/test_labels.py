"""A file's labels follow the rule for messages, and its errors name the command's flags."""

import pytest

from sketchfit.features.columns import column_from
from sketchfit_kafka.ingest.files.labels import read_labels
from tests.ingest.reading import message, reader


@pytest.mark.parametrize("positive", [None, "yes", "0"])
def test_a_cell_means_what_it_would_in_a_flat_event(positive):
    cells = [1, 0, -1, True, "1.0", " YES ", "f", None, " ", "NaN"]
    source = {"format": "flat", "label": "y", "skip_unlabelled": True}
    read = reader(["a"], **source, **({"positive": positive} if positive else {}))
    on_topic = [[change.label for change in read(message({"a": 1, "y": y}))] for y in cells]
    values, unlabelled, faults = read_labels(
        column_from(cells), "y", positive, skip_unlabelled=True
    )
    assert [[] if gap else [y] for y, gap in zip(values, unlabelled, strict=True)] == on_topic
    assert not faults


@pytest.mark.parametrize(
    ("positive", "expected"), [("gone", [True, True, False]), ("NA", [False, True, False])]
)
def test_na_is_no_label_unless_it_is_the_positive_one(positive, expected):
    assert (
        read_labels(column_from(["NA", "?", "None"]), "y", positive).unlabelled.tolist() == expected
    )


def test_errors_name_flags_and_leave_the_datas_own_text_alone():
    faults = read_labels(column_from(["with `positive`", "NA"]), "y").faults
    odd, missing = (str(error) for _, error in faults.errors())
    assert "is 'with `positive`'" in odd and odd.endswith("with --positive")
    assert missing.endswith("with --skip-unlabelled")
