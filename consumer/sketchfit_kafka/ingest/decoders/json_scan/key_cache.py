"""Tells the kernel which wanted field each JSON key is, by asking `FieldLookup` once per key."""

import numpy as np

from sketchfit_kafka.ingest.decoders.base import Path, Wanted
from sketchfit_kafka.ingest.decoders.json_scan import layout
from sketchfit_kafka.ingest.decoders.json_scan.layout import (
    LEAF,
    NEEDS_PARSER,
    RECORD,
    UNWANTED,
    KeyTable,
)
from sketchfit_kafka.ingest.decoders.json_text import parse_json
from sketchfit_kafka.ingest.decoders.lookup import path_steps

MOST_KEYS = 1 << 15
_MOST_WORDS = 1 << 18
_LONGEST_KEY = 2048
_WRAPPER_FLAGS = {"schema": layout.SCHEMA, "payload": layout.PAYLOAD}


class PathTree:
    """The wanted paths, with a node for each step. The message itself is node 0."""

    def __init__(self, wanted: Wanted) -> None:
        self.wanted = wanted
        self.children: list[dict[str, int]] = [{}]  # also by whole dotted names
        self.nodes = {path: self._add(path) for path in (*wanted.fields, *wanted.maps)}
        self.roles = np.array([RECORD if each else LEAF for each in self.children], np.int32)
        self.roles[0] = RECORD
        self.roles[[self.nodes[path] for path in wanted.maps]] = range(len(wanted.maps))

    def targets(self, node: int, key: str) -> list[tuple[str, int]]:
        """The wanted names under this node that the key can stand for, each with its own node."""
        children, names = self.children[node], self.wanted.lookup.matches([key])
        return [(name, children[name]) for name in names if name in children]

    def _add(self, path: Path) -> int:
        node = 0
        for name in path:
            parent = node
            for step in path_steps(name):
                if step not in self.children[node]:
                    self.children[node][step] = len(self.children)
                    self.children.append({})
                node = self.children[node][step]
            self.children[parent][name] = node
        return node


class KeyCache:
    def __init__(self, tree: PathTree) -> None:
        self._tree = tree
        self._count, self._words = len(tree.roles), 0
        known = np.zeros(self._count + MOST_KEYS, layout.KEY)
        known["target"][: self._count] = UNWANTED
        slots, words = np.zeros(4 * MOST_KEYS, np.int32), np.zeros(_MOST_WORDS, np.uint64)
        self.keys = KeyTable(tree.roles, known, slots, words)
        self.names: dict[str, int] = {}  # numbers the names of the maps' entries

    @property
    def is_full(self) -> bool:
        return self._count == len(self.keys.known) or self._words + _LONGEST_KEY > _MOST_WORDS

    def learn(self, node: int, spelling: bytes, slot: int) -> None:
        """Add a key. `spelling` is its JSON after the opening quote, and `slot` is its hash."""
        if self.is_full or len(spelling) > _LONGEST_KEY:
            return
        key, (_, known, slots, words) = parse_json(b'"' + spelling), self.keys
        target, flags = self._target_and_flags(node, key)
        flags |= 0 if node else _WRAPPER_FLAGS.get(key, 0)
        padded = np.frombuffer(spelling + bytes(-len(spelling) % 8), "<u8")
        words[self._words : self._words + len(padded)] = padded
        known[self._count] = node, len(spelling), self._words, target, flags, 0
        while slots[slot]:
            slot = (slot + 1) % len(slots)
        slots[slot] = self._count
        self._count, self._words = self._count + 1, self._words + len(padded)

    def _target_and_flags(self, node: int, key: str) -> tuple[int, int]:
        tree = self._tree
        flags = layout.MAY_WRAP if node and tree.wanted.lookup.may_wrap(key) else 0
        if tree.roles[node] >= 0:
            is_also_field = bool(tree.targets(node, key))
            return self.names.setdefault(
                key, len(self.names)
            ), NEEDS_PARSER if is_also_field else flags
        match tree.targets(node, key):
            case [] if not tree.wanted.is_strict:
                return UNWANTED, flags
            case [(name, target)] if path_steps(name) == [name] or tree.roles[target] == LEAF:
                return target, flags
        return UNWANTED, NEEDS_PARSER
