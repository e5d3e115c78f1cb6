"""The catalogue topic, by which the leader gives pricers the assortment. It is compacted by key."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from stream_pricer.model.sets import Floats
from stream_pricer.stored import envelope

Keyed = tuple[bytes, bytes]

OUTLINE = b"outline"
RECEIPT = b"receipt"
_RECEIPT_BYTES = 200_000  # of reasons, which fits any topic even when they are escaped
_BYTES_A_REASON = 30  # beside its own text


def outline_record(lineage: int, size: int, groups: Sequence[str]) -> Keyed:
    """It goes before any block that refers to these groups. Rows from `size` on are void."""
    return OUTLINE, envelope.dump(lineage=lineage, size=size, groups=groups)


def block_record(
    lineage: int,
    first: int,
    *,
    ids: Sequence[str],
    numbers: Floats,
    columns: Sequence[str],
    steering: Floats | None = None,
) -> Keyed:
    """The rows from `first` on. `columns` are those of x, with which each row begins."""
    data = envelope.dump(
        lineage=lineage,
        first=first,
        ids=ids,
        columns=columns,
        numbers=envelope.squeeze(numbers),
        steering=None if steering is None else envelope.squeeze(steering),
    )
    return b"block/%d" % first, data


def receipt_records(
    lineage: int, offset: int, rejections: Iterable[dict[str, Any]]
) -> Iterator[Keyed]:
    """The blocks before them hold the products topic up to and with `offset`, but for these items.

    Only the last one names the offset.
    """
    rows: list[tuple[int, int, str]] = []
    size = 0
    for rejection in rejections:
        if size > _RECEIPT_BYTES:
            yield RECEIPT, envelope.dump(lineage=lineage, through=-1, rejected=rows)
            rows = []
            size = 0
        rows.append((rejection["offset"], rejection["index"], rejection["reason"]))
        size += len(rejection["reason"].encode()) + _BYTES_A_REASON
    yield RECEIPT, envelope.dump(lineage=lineage, through=offset, rejected=rows)
