"""What counts as the same as the release: anything may be added, and nothing taken or changed."""

import json
import math

from tests.release.examples import RECORDED


def recorded(name):
    text = (RECORDED / name).read_text(encoding="utf-8")
    return json.loads(text) if name.endswith(".json") else text.splitlines()


def changes(released, present, tolerance=1e-8, path=""):
    """A sentence for each value that differs. `tolerance` is relative, and for floats only."""
    if isinstance(released, dict) and isinstance(present, dict):
        found = []
        for key, value in released.items():
            if key not in present:
                found.append(f"{path}.{key} is gone")
            elif key == "warnings":
                found += [f"{path} no longer warns {w!r}" for w in value if w not in present[key]]
            else:
                found += changes(value, present[key], tolerance, f"{path}.{key}")
        return found
    if isinstance(released, list) and isinstance(present, list) and len(released) == len(present):
        pairs = enumerate(zip(released, present, strict=True))
        return [c for n, pair in pairs for c in changes(*pair, tolerance, f"{path}[{n}]")]
    if isinstance(released, float) and isinstance(present, float):
        same = math.isclose(released, present, rel_tol=tolerance)
    else:
        same = released == present
    return [] if same else [f"{path} was {released!r} and is {present!r}"]


def quote_changes(released, present, tolerance=1e-8):
    """An id digests its prices' bits, and another CPU may round the last digit the other way.

    So ids are held to the release just where the prices are exactly its own, as on a ladder.
    """
    expected = [
        old if old.get("prices") == new.get("prices") else old | {"id": new.get("id")}
        for old, new in zip(released, present, strict=True)
    ]
    return changes(expected, present, tolerance)


def keys(subject, value):
    """The path of every key in a JSON value, as lines of a surface."""
    if isinstance(value, list):
        return {line for item in value for line in keys(f"{subject}[]", item)}
    if not isinstance(value, dict):
        return set()
    paths = {f"{subject}.{key}": item for key, item in value.items()}
    return set(paths).union(*(keys(path, item) for path, item in paths.items()))


def broken(released, present):
    """The lines of a surface that are gone, and new demands by something that was released."""
    demands = {line for line in present if " requires " in line}
    gone = {line for line in released if " requires " not in line} - set(present)
    new = {line for line in demands - set(released) if line.partition(" requires ")[0] in released}
    return sorted(gone | new)
