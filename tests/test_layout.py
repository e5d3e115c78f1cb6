"""The order of the packages, and the one place that knows the policies apart."""

import ast
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import stream_pricer
from stream_pricer.cli import parser
from stream_pricer.policies import POLICIES, has_price_list, policy_for
from stream_pricer.settings import schema
from stream_pricer.simulation.shops import hotel

SOURCE = Path(stream_pricer.__file__).parent
ORDER = """errors processes model settings logs events stored policies pricing joining
catalogue learning reporting core acting local standalone history exports reprice kafka
client simulation web services cli __init__ __main__""".split()  # noqa: SIM905
KAFKA_ORDER = ["wire", "internals", "cluster", "admin", "transport", "app", "state"]
KAFKA = {"aiokafka", "faust"}
MODULES = sorted(str(path.relative_to(SOURCE)) for path in SOURCE.rglob("*.py"))
CODE = {module: (SOURCE / module).read_text(encoding="utf-8") for module in MODULES}
CLASSES = [
    (module, node.name)
    for module, code in CODE.items()
    for node in ast.parse(code).body
    if isinstance(node, ast.ClassDef)
]


def package_of(module):
    return Path(module).parts[0].removesuffix(".py")


def imported(code):
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


def forbidden(package, code):
    place, found = ORDER.index(package), set()
    for top, *rest in imported(code):
        if top == "stream_pricer" and rest[0] not in ORDER[: place + 1]:
            found.add(rest[0])
        elif top in KAFKA and place < ORDER.index("kafka"):
            found.add(top)
    return found


def policy_tests(code):
    """The lines that compare something with a policy's name or class."""
    names = {*POLICIES, *(name for module, name in CLASSES if module.startswith("policies/"))}
    return [
        node.lineno
        for node in ast.walk(ast.parse(code))
        if isinstance(node, ast.Compare | ast.MatchValue)
        or (isinstance(node, ast.Call) and getattr(node.func, "id", "") == "isinstance")
        for part in ast.walk(node)
        if getattr(part, "id", None) in names
        or (isinstance(part, ast.Constant) and part.value in names)
    ]


@pytest.mark.parametrize("package", ORDER)
def test_a_package_imports_only_those_before_it_and_never_asks_which_policy_runs(package):
    modules = [module for module in MODULES if package_of(module) == package]
    assert modules
    for module in modules:
        code = CODE[module]
        assert not forbidden(package, code), module
        assert package == "policies" or not policy_tests(code), module


def test_every_package_has_its_place_and_every_policy_its_defaults_and_its_flag():
    assert set(map(package_of, MODULES)) == set(ORDER)
    assert list(POLICIES) == list(schema.POLICIES) == list(parser._POLICIES)


@pytest.mark.parametrize("name", POLICIES)
def test_a_policys_name_tells_whether_it_has_a_price_list(name):
    assert has_price_list(name) == policy_for(hotel(0).settings(policy=name)).has_price_list


def imports_among(code_by_module):
    """For each module, the others that it imports anywhere, for type checking too."""
    return {
        module: {
            candidate
            for top, *rest in imported(code)
            for candidate in ("/".join(rest) + ".py", "/".join(rest[:-1]) + ".py")
            if top == "stream_pricer" and candidate in code_by_module
        }
        for module, code in code_by_module.items()
    }


def test_no_modules_import_each_other_in_a_circle_and_kafkas_folders_have_an_order():
    graph = imports_among(CODE)
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)
    place = {
        m: KAFKA_ORDER.index(Path(m).parent.name) for m in MODULES if Path(m).match("kafka/*/*")
    }
    for module in place:
        assert all(place[other] <= place[module] for other in graph[module] & place.keys()), module


def test_no_two_classes_have_the_same_name():
    counts = Counter(name.lstrip("_") for _, name in CLASSES)
    assert [name for name, count in counts.items() if count > 1] == []


def test_these_checks_can_fail():
    circle = {"a.py": "from stream_pricer import b", "b.py": "from stream_pricer.a import A"}
    with pytest.raises(CycleError):
        TopologicalSorter(imports_among(circle)).prepare()
    assert forbidden("settings", "from stream_pricer.events import values") == {"events"}
    assert forbidden("joining", "def f():\n import aiokafka.errors") == {"aiokafka"}
    assert policy_tests("a = 1\nb = policy in ('m3p', 'other')\nisinstance(p, M3PPricer)") == [2, 3]
