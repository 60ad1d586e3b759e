"""The one address that clients know. It passes each request to the node that serves it."""

import asyncio
import functools
from collections.abc import Mapping
from typing import Any

import zmq

from pipeline.calls import Caller, Server
from pipeline.codec import Malformed
from pipeline.errors import InputError, SignError, suggest
from pipeline.graph import Graph
from pipeline.requests import GetStatus, NodeStatus, Status
from pipeline.sockets import Sockets, post
from pipeline.streams import Counters, Envelope

HUB = "(hub)"
"""The name by which nodes reach the hub. No node can have it."""

_STATUS_TIMEOUT_S = 1.0


class Hub:
    def __init__(self, sockets: Sockets, graph: Graph, address: str) -> None:
        self._graph = graph
        self._counters = Counters()
        self._server = Server(sockets.bind(address), "the bus", self._counters)
        self.address = self._server.socket.getsockopt_string(zmq.LAST_ENDPOINT)
        sockets.share(self._server.socket, HUB)
        self._relays = {spec.name: sockets.reach(spec.name) for spec in graph}
        self._callers = {
            spec.name: Caller(functools.partial(sockets.reach, spec.name), spec.name)
            for spec in graph
            if not spec.hidden
        }

    async def serve(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._server.serve(self._handle))
            for node in self._relays:
                tasks.create_task(self._pass_replies(node))

    async def _pass_replies(self, node: str) -> None:
        while True:
            post(self._server.socket, await self._relays[node].recv_multipart())

    def _handle(self, envelope: Envelope, fields: Mapping[str, Any], data: bytes) -> None:
        if fields["type"] == GetStatus.TYPE and fields.get("to", HUB) == HUB:
            self._server.answer(envelope, self._status)
        else:
            # The envelope goes along and comes back, so the hub keeps nothing for a client.
            post(self._relays[self._route(fields)], (*envelope, data))

    def _route(self, fields: Mapping[str, Any]) -> str:
        if (node := fields.get("to", HUB)) != HUB:
            if not isinstance(node, str) or node not in self._relays:
                raise Malformed("`to` names no node")
            return node
        able = {
            spec.panel: spec.name
            for spec in self._graph
            if any(fields["type"] == kind.TYPE for kind in spec.kind._serves)
        }
        if not able:
            raise Malformed(f"no node takes {fields['type'][:40]!r}")
        if None in able:
            return able[None]
        panels = [name for name in able if name]
        panel = fields.get("panel")
        if panel is None and len(panels) > 1:
            raise InputError(f"this sign has several panels. Name one of: {', '.join(panels)}.")
        if panel is not None and panel not in panels:
            name = str(panel)[:40]
            raise InputError(f"there is no panel {name!r}. {suggest(name, panels)}")
        return able[panel or panels[0]]

    async def _status(self) -> Status:
        found = await asyncio.gather(*map(self._status_of, self._callers))
        nodes = dict(zip(self._callers, found, strict=True))
        return Status(nodes=nodes, malformed=self._counters.malformed)

    async def _status_of(self, node: str) -> NodeStatus:
        try:
            reply = await self._callers[node].call(GetStatus(), Status, _STATUS_TIMEOUT_S, to=node)
        except SignError:
            return NodeStatus(state="unreachable")
        return reply.nodes[node]
