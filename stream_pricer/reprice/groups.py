"""From a shop's categories to the groups that are tested apart."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from stream_pricer.exports.products import Variant

OTHER = "Other"
_LEAST_PRODUCTS = 3
_LEAST_SHARE = 0.03  # of the sales, or with none of the products


def levels_of(category: str) -> list[str]:
    return [part.strip() for part in category.split(">")]


def grouped(
    variants: Sequence[Variant], lines: Counter[str], known: Mapping[str, str]
) -> dict[str, str]:
    """The group of each category. One that is too small joins its parent, and at last "Other".

    Those that are `known` keep theirs, since what has been learned is of the groups as they were.
    """
    families: dict[str, set[str]] = defaultdict(set)
    sold: Counter[str] = Counter()
    for variant in variants:
        families[category := variant.category or ""].add(variant.family or variant.id)
        sold[category] += lines[variant.id]
    sizes = sold if sold.total() else Counter({name: len(own) for name, own in families.items()})
    groups = dict(known)
    left = [category for category in families if category not in known]
    for depth in range(max((len(levels_of(name)) for name in left), default=0), 0, -1):
        members: dict[str, list[str]] = defaultdict(list)
        for category in left:
            if category and len(levels := levels_of(category)) >= depth:
                members[" > ".join(levels[:depth])].append(category)
        for name, own in members.items():
            large = sum(sizes[category] for category in own) >= _LEAST_SHARE * sizes.total()
            many = sum(len(families[category]) for category in own) >= _LEAST_PRODUCTS
            if (large and many) or name in known.values():
                groups |= dict.fromkeys(own, name)
        left = [category for category in left if category not in groups]
    return groups | dict.fromkeys(left, OTHER)
