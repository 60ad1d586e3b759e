"""Runs a sign."""

import asyncio
import logging
import os
from collections.abc import Callable, Iterable
from pathlib import Path

from pipeline.graph import NodeSpec
from pipeline.supervisor import run_live
from tlcsign.assemble import assemble
from tlcsign.config import Config, load
from tlcsign.review import approve

log = logging.getLogger(__name__)


async def run(config: str | os.PathLike[str], *, duration_s: float | None = None) -> None:
    """Run the sign that a config file describes, for `duration_s` or until cancelled.

    Raises `InputError` for a bad config or content, and `SignError` if the sign cannot run.
    """
    await run_sign(load(Path(config)), duration_s=duration_s)


async def run_sign(
    config: Config,
    *,
    duration_s: float | None = None,
    address: str | None = None,
    extra: Iterable[NodeSpec] = (),
    on_ready: Callable[[str], None] = lambda _: None,
) -> None:
    approve(config)
    graph = assemble(config, extra)
    limit = asyncio.timeout(None)

    def ready(bound: str) -> None:
        if duration_s is not None:
            limit.reschedule(asyncio.get_running_loop().time() + duration_s)
        on_ready(bound)
        log.info("running %s at %s", config.path.name, bound)

    try:
        async with limit:
            await run_live(graph, address or config.file.bus.address, ready)
    except TimeoutError:
        if not limit.expired():
            raise
