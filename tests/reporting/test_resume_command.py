import pytest


@pytest.mark.long
async def test_resume_writes_nothing_unless_there_is_a_pause(shop):
    await shop.start("pricer")
    await shop.cli("pause")
    assert (await shop.cli("resume")).stdout == "Resumed.\n"
    written = len(await shop.records("control"))
    assert (await shop.cli("resume")).stdout == "It was not paused.\n"
    assert len(await shop.records("control")) == written > 0
