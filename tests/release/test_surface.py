"""All that the release exposed is still there. test_upgrade.py checks the running services."""

from stream_pricer import Client, LocalPricer
from tests.release import local
from tests.release.compare import broken, keys, recorded


def test_names_commands_settings_and_keys_are_still_there():
    assert not broken(recorded("surface.txt"), local.surface())


def test_adding_passes_while_removing_renaming_and_requiring_fail(monkeypatch):
    def observe(self, choices, *, refit=True): ...

    def explain(self, document): ...

    async def quote(self, arrival, *, shop, timeout=2.0): ...

    monkeypatch.setattr(LocalPricer, "observe", observe)
    monkeypatch.setattr(LocalPricer, "forget", observe, raising=False)
    monkeypatch.setattr(LocalPricer, "explain", explain)
    monkeypatch.delattr(LocalPricer, "parameters")
    monkeypatch.setattr(Client, "quote", quote)
    released = [line for line in recorded("surface.txt") if line.startswith("stream_pricer:")]
    assert broken(released, set(local.names())) == [
        "stream_pricer:Client.quote requires shop",
        "stream_pricer:LocalPricer.explain requires document",
        "stream_pricer:LocalPricer.explain takes arrival by name",
        "stream_pricer:LocalPricer.explain takes arrival in place 1",
        "stream_pricer:LocalPricer.parameters",
    ]


def test_a_nested_key_may_be_added_and_not_renamed():
    released = keys("status", {"alerts": [{"name": "a"}]})
    assert not broken(released, keys("status", {"alerts": [{"name": "b", "since": 1}]}))
    assert broken(released, keys("status", {"alerts": [{"id": "a"}]})) == ["status.alerts[].name"]
