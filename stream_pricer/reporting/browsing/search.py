"""An inverted index of products' words, which forgives case, accents, order and a slip."""

import re
import unicodedata
from array import array
from collections.abc import Iterable, Iterator
from functools import reduce
from string import ascii_lowercase

import numpy as np

from stream_pricer.model.sets import Bools

_WORD = re.compile(r"[^\W\d_]+|\d+")
_ACCENTS = re.compile("[\u0300-\u036f'\u2019]")
_SHORT = 2  # letters: so short a word is a size or a code, and is not looked for inside others
_MOST_WORDS = 12  # of a search, each of which costs a pass
_COMMON = 1 / 64  # of rows: a word in more also has a bitmap, which is then the smaller of the two
_LONGEST_MENDED = 30  # letters


def words_of(text: str) -> list[str]:
    if not text.isascii():
        text = _ACCENTS.sub("", unicodedata.normalize("NFKD", text))
    return _WORD.findall(text.casefold().replace("'", ""))


class WordIndex:
    def __init__(self, texts: Iterable[str]) -> None:
        """`texts` has one for each row."""
        self._codes: dict[str, int] = {}
        codes, counts = array("i"), array("i")
        for text in texts:
            words = words_of(text)
            codes.extend([self._codes.setdefault(word, len(self._codes)) for word in words])
            counts.append(len(words))
        self._size = len(counts)
        self._rows = np.arange(self._size).repeat(counts)[np.argsort(codes, kind="stable")]
        self._starts = np.append(0, np.bincount(np.array(codes, np.int64)).cumsum())
        common = np.flatnonzero(np.diff(self._starts) > _COMMON * self._size)
        self._bits = {code: np.packbits(self._marked([code])) for code in common.tolist()}
        # Numbers are kept apart, since ids and barcodes make as many of them as there are products.
        self._letters, self._numbers = (
            "".join(f"\n{word}" for word in self._codes if word.isdigit() == wanted) + "\n"
            for wanted in (False, True)
        )

    def matching(self, search: str) -> tuple[Bools, bool]:
        """The rows that have every word, and whether a word had to be guessed at."""
        words = list(dict.fromkeys(words_of(search)))[:_MOST_WORDS]
        found = np.full(-(-self._size // 8), 255 * bool(words), np.uint8)
        guessed = False
        for word in words:
            if not (spellings := self._spellings(word)):
                spellings = self._guesses(word)
                guessed = True
            codes = set(map(self._codes.__getitem__, spellings))
            bits = [self._bits[code] for code in codes & self._bits.keys()]
            if (rare := codes - self._bits.keys()) or not bits:
                bits.append(np.packbits(self._marked(rare)))
            found &= reduce(np.bitwise_or, bits)
        return np.unpackbits(found, count=self._size).view(bool), guessed

    def _marked(self, codes: Iterable[int]) -> Bools:
        marked = np.zeros(self._size, bool)
        for code in codes:
            marked[self._rows[self._starts[code] : self._starts[code + 1]]] = True
        return marked

    def _spellings(self, word: str) -> list[str]:
        if len(word) > _SHORT and not word.isdigit():
            return list(_holding(self._letters, word))
        if word in self._codes:
            return [word]
        return list(_holding(self._numbers if word.isdigit() else self._letters, f"\n{word}"))

    def _guesses(self, word: str) -> list[str]:
        """Those one slip away, or else without an ending such as a plural's."""
        if word.isdigit() or not _SHORT < len(word) <= _LONGEST_MENDED:
            return []
        near = [other for other in _slips(word) if other in self._codes and len(other) > _SHORT]
        return near or (list(_holding(self._letters, f"\n{word[:-2]}")) if word[5:] else [])


def _holding(lines: str, part: str) -> Iterator[str]:
    end = 0
    while (place := lines.find(part, end)) >= 0 and place + 1 < len(lines):
        end = lines.index("\n", place + 1)
        yield lines[lines.rindex("\n", 0, place + 1) + 1 : end]


def _slips(word: str) -> Iterator[str]:
    """Every word at a Damerau-Levenshtein distance of 1."""
    letters = {*ascii_lowercase, *word}
    for place in range(len(word) + 1):
        head, tail = word[:place], word[place:]
        yield head + tail[1:]
        yield head + tail[1:2] + tail[:1] + tail[2:]
        for letter in letters:
            yield head + letter + tail
            yield head + letter + tail[1:]
