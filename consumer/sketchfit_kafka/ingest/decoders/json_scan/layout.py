"""The arrays that the kernel reads and writes, and the numbers in them."""

from typing import NamedTuple

import numpy as np

from sketchfit.utils.arrays import Bytes, Floats, Hashes, Integers
from sketchfit_kafka.ingest.decoders.base import OTHER

# Finer kinds of OTHER. A token is left as text for the plain parser.
WHOLE, FRACTION, TOKEN = OTHER, OTHER + 1, OTHER + 2

UNWANTED = -1  # as a key's target
# What a key says of its message. That goes to the plain parser if the key is UNUSUAL, if it is a
# BRANCH and alone in its object, or if there are both a SCHEMA and a PAYLOAD.
NEEDS_PARSER, MAY_WRAP, SCHEMA, PAYLOAD = 1, 2, 4, 8
LEAF, RECORD = -2, -1  # as a node's role. From 0 up, it is that map.

KEY = np.dtype(
    [
        ("node", np.int32),  # the object in which it stands
        ("size", np.int32),  # in bytes, with its closing quote
        ("first_word", np.int32),
        ("target", np.int32),  # the node of its value, or in a map the number of its name
        ("flags", np.int32),
        ("next", np.int32),  # the key that last came after it, which likely will again
    ]
)


class ScanInput(NamedTuple):
    """Every message is followed by a zero byte, which ends any token, and the last by more."""

    text: Bytes
    words_at: Hashes  # the eight bytes from each byte of the text, as one word
    lengths: Integers


class KeyTable(NamedTuple):
    """Every key that has been met in a wanted object, as it was spelt."""

    roles: Integers  # by node
    known: np.ndarray  # of KEY. The first few stand for the start of each node's object.
    slots: Integers  # open addressing into `known`, with 0 for none
    words: Hashes  # the keys' bytes, each padded with zeros to whole words


class FieldArrays(NamedTuple):
    """By row, then node. A declined message's row is used again by the next."""

    places: Integers  # of each row's message
    kinds: Integers
    numbers: Floats
    spans: Integers  # where a token or an object starts, times 2**32, plus where it ends
    seen: Integers  # by node, a bit for each kind


class MapArrays(NamedTuple):
    """By map, then entry."""

    starts: Integers  # by map, then row
    names: Integers
    numbers: Floats
    spans: Integers  # 0 for a null
    last_seen: Integers  # by name, where the object that last had it began


class NewKeys(NamedTuple):
    """The keys that are not known yet: each a node, a start, an end and a hash."""

    found: Integers
    totals: Integers  # of these, and of the messages that have one
