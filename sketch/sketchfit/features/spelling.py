"""Recognising a text that is a misspelling of a known name."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cached_property

LONGEST_TEXT = 100  # a longer text is never taken for a misspelling
_LONGEST_TYPO = 32  # the index of typos grows with the square of a name's length
# Spaces, characters of no width, and what joins words.
_UNSPOKEN = re.compile(r"[\s_\u00ad\u200b-\u200f\u2060\ufeff]|[-.](?=[^\W\d])")
_DIGITS = re.compile(r"[-.]?\d")


class Spellings:
    """Known names, indexed so that a search takes the same time however many they are."""

    def __init__(self, names: Iterable[str]) -> None:
        self._by_form = {_form_of(name): name for name in names}

    def meant_by(self, text: str) -> str | None:
        """The one name that differs from `text` only in spaces and case, or by one typo."""
        if len(text) > LONGEST_TEXT:
            return None
        form = _form_of(text)
        if form in self._by_form:
            return self._by_form[form]
        near = {self._by_stub[stub] for stub in _stubs_of(form) if stub in self._by_stub}
        if len(near) != 1 or (known := near.pop()) is None or not _is_typo(form, known):
            return None
        return self._by_form[known]

    @cached_property
    def _by_stub(self) -> dict[str, str | None]:
        """None where two names share a stub: beside plan_a and plan_b, plan_c is no typo."""
        index: dict[str, str | None] = {}
        for form in self._by_form:
            for stub in _stubs_of(form):
                index[stub] = None if stub in index else form
        return index


def _form_of(text: str) -> str:
    return _UNSPOKEN.sub("", unicodedata.normalize("NFKC", text).casefold())


def _stubs_of(form: str) -> set[str]:
    """The text, and the text less each one letter. Words one typo apart share one of these."""
    if len(form) > _LONGEST_TYPO:
        return set()
    return {form[:place] + form[place + 1 :] for place in range(len(form) + 1)}


def _is_typo(form: str, known: str) -> bool:
    """Codes and numbers are often one character apart, as are LAX and LAS, or Iran and Iraq."""
    has_new_letter = len(form) == len(known) and sorted(form) != sorted(known)
    is_long_enough = max(len(form), len(known)) >= (5 if has_new_letter else 4)
    return is_long_enough and _DIGITS.findall(form) == _DIGITS.findall(known)
