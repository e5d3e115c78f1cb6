"""How workers come to one model for each period."""

import asyncio
import time
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest

from harness.processes import until
from stream_pricer.kafka.state.broadcast import open_broadcast
from stream_pricer.model.periods import Period
from stream_pricer.policies import policy_for
from stream_pricer.services.context import open_context
from stream_pricer.simulation.shops import hotel

NUDGE = policy_for(hotel(0).settings(policy="nudge"))


def period(start):
    return Period(0, start, start + 3600)


@asynccontextmanager
async def following(shop, *, periods=True):
    async with open_context(shop.settings) as context:
        await context.topics.create(context.connection, context.topics.wanted(1, periods=periods))
        async with open_broadcast(context.connection, context.topics) as broadcast:
            task = asyncio.create_task(broadcast.follow())
            try:
                yield replace(context, broadcast=broadcast)
            finally:
                task.cancel()
                await asyncio.wait([task])


async def publish(context, version):
    model = replace(NUDGE.estimator.starting_model(version), lineage=context.lineage)
    await context.outbox.append(context.topics.parameters, [model.encode()])
    await until(lambda: context.broadcast.version == version, "the model to be read")


@pytest.mark.both_brokers
async def test_a_period_is_agreed_on_though_its_topic_was_not_listed_at_the_start(shop):
    async with following(shop, periods=False) as context:
        await context.topics.create(context.connection, context.topics.wanted(1, periods=True))
        await asyncio.wait_for(context.broadcast.agree_on(context.outbox, now := period(0)), 30)
        assert context.broadcast.is_agreed(now)


async def test_a_model_that_comes_after_a_period_began_waits_for_the_next(shop):
    async with following(shop) as context:
        await publish(context, 1)
        assert context.broadcast.model_for(period(time.time() - 60)) is None
        assert context.broadcast.model_for(period(time.time() + 60)).version == 1


@pytest.mark.both_brokers
async def test_a_worker_keeps_its_proposal_whatever_it_is_asked_in_between(shop):
    async with following(shop) as context:
        coming, later = period(time.time() + 600), period(time.time() + 4200)
        await publish(context, 1)
        assert context.broadcast.model_for(coming).version == 1
        await publish(context, 2)
        assert context.broadcast.model_for(later).version == 2
        await context.broadcast.agree_on(context.outbox, coming)
        assert context.broadcast.model_for(coming).version == 1


async def test_a_worker_that_was_cut_off_gives_the_others_time_to_return(shop, monkeypatch):
    monkeypatch.setattr("stream_pricer.kafka.state.broadcast._CUT_OFF_SECONDS", -1)
    monkeypatch.setattr("stream_pricer.kafka.state.broadcast._REJOIN_SECONDS", 600)
    async with following(shop) as context:
        await publish(context, 1)
        assert context.broadcast.model_for(period(time.time() + 60)) is None
        assert context.broadcast.model_for(period(time.time() + 660)).version == 1


@pytest.mark.long
async def test_a_worker_that_was_frozen_holds_back_no_model_that_the_others_use(shop, monkeypatch):
    monkeypatch.setattr("stream_pricer.kafka.state.broadcast._REJOIN_SECONDS", 600)
    async with following(shop) as context:
        await publish(context, 1)
        time.sleep(7.5)  # stops the event loop, as a freeze does
        await publish(context, 2)
        assert context.broadcast.model_for(period(time.time() + 60)).version == 2
