"""A Faust table whose writes count only once its changelog has acknowledged them."""

from collections.abc import Iterable, Mapping, MutableMapping

from aiokafka import TopicPartition

from stream_pricer.kafka.outbox import Outbox


class Table:
    """`data` is the table's store, which Faust fills from the changelog after each rebalance."""

    def __init__(
        self, data: MutableMapping[bytes, bytes], changelog: TopicPartition, outbox: Outbox
    ) -> None:
        self._data, self._changelog, self._outbox = data, changelog, outbox

    def contents(self) -> dict[str, bytes]:
        return {key.decode(errors="replace"): value for key, value in self._data.items()}

    async def put(self, items: Mapping[str, bytes]) -> None:
        encoded = {key.encode(): value for key, value in items.items()}
        await self._outbox.send({self._changelog: [(*item, []) for item in encoded.items()]})
        self._data.update(encoded)

    async def keep_only(self, keys: Iterable[str]) -> None:
        garbage = self._data.keys() - {key.encode() for key in keys}
        # Heads sort first, so that none outlives the pieces that it names.
        await self._outbox.send({self._changelog: [(key, None, []) for key in sorted(garbage)]})
        for key in garbage:
            self._data.pop(key, None)

    def forget(self) -> None:
        """Faust's memory store keeps live writes after their partition has moved."""
        self._data.clear()
