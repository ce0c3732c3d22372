"""A work queue for each stage. A batch stays on its queue until a worker acknowledges it."""

from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js.api import AckPolicy, ConsumerConfig, RePublish, RetentionPolicy, StreamConfig

from stook.pipeline.task import STAGES
from stook_services.broker.connection import REQUEST_SECONDS
from stook_services.broker.streams import messages_after
from stook_services.contracts.queue_pb2 import Batch

EXPAND = "expand"
COLLECT = "collect"
QUEUES = (EXPAND, *STAGES, COLLECT)
STREAM = "stook_tasks"
QUEUED = "stook.queued"
"""A notice goes out under this for each batch queued, so that idle workers need not ask often."""
REPORTS = "stook.reports"
POOLS = "stook.pools"
ACTIVITY = "stook.activity"
FITS = "stook.fits"
_TASKS = "stook.tasks"


class Queues:
    """The one stream that holds all the queues."""

    def __init__(self, nats: Client) -> None:
        self._nats = nats
        self._jetstream = nats.jetstream(timeout=REQUEST_SECONDS)

    async def declare(self, replicas: int, silence_seconds: float) -> None:
        """Make the queues if they are new.

        A batch whose worker is silent for `silence_seconds` goes to another.
        """
        notices = RePublish(f"{_TASKS}.*", f"{QUEUED}.{{{{wildcard(1)}}}}", headers_only=True)
        await self._jetstream.add_stream(
            StreamConfig(
                name=STREAM,
                subjects=[f"{_TASKS}.*"],
                retention=RetentionPolicy.WORK_QUEUE,
                num_replicas=replicas,
                republish=notices,
            )
        )
        for stage in QUEUES:
            consumer = ConsumerConfig(
                durable_name=stage,
                filter_subject=f"{_TASKS}.{stage}",
                ack_policy=AckPolicy.EXPLICIT,
                ack_wait=silence_seconds,
                max_ack_pending=-1,
            )
            await self._jetstream.add_consumer(STREAM, consumer)

    async def publish(self, batch: Batch) -> None:
        """Queue a batch."""
        await self._jetstream.publish(f"{_TASKS}.{batch.stage}", batch.SerializeToString())

    async def pull(self, stage: str) -> Msg | None:
        """Take the next batch of a stage, if one is waiting."""
        subject = f"$JS.API.CONSUMER.MSG.NEXT.{STREAM}.{stage}"
        # The batch arrives under its own subject, so the request needs an inbox to itself.
        message = await self._nats.request(
            subject, b'{"batch":1,"no_wait":true}', REQUEST_SECONDS, old_style=True
        )
        return message if message.reply else None

    async def depth(self) -> int:
        """Return how many batches are waiting or being worked on."""
        return (await self._jetstream.stream_info(STREAM)).state.messages

    async def batches(self) -> list[Batch]:
        """Return the batches that are waiting or being worked on."""
        return [
            Batch.FromString(stored.data) async for stored in messages_after(self._nats, STREAM, 0)
        ]

    async def clear(self) -> None:
        """Drop every batch. The coordinator queues again whatever is still needed."""
        await self._jetstream.purge_stream(STREAM)
