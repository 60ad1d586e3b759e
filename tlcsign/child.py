"""A child process of a sign. It builds its parent's graph again, and runs its own share."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pipeline.children import Recipe
from pipeline.errors import SignError
from pipeline.graph import Graph
from pipeline.supervisor import run_child
from tlcsign.assemble import assemble
from tlcsign.config import Config, parse


def recipe(config: Config, **offline: object) -> Recipe:
    """The config goes as text, so that a child restarted after an edit still fits its parent."""
    data = {"path": config.path, "text": config.text, "media": config.media, "offline": offline}
    return Recipe(__name__, data | {"digest": config.digest})


def _build(files: contextlib.ExitStack, data: Mapping[str, Any]) -> Graph:
    config = parse(Path(data["path"]), data["text"]).playing(data["media"] and Path(data["media"]))
    if config.digest != data["digest"]:
        raise SignError("a wiring map, or tlcsign itself, has changed. Restart the sign.")
    if not data["offline"]:
        return assemble(config)
    from tlcsign.render import offline_graph

    return offline_graph(config, files, lambda *_: None, **data["offline"])


if __name__ == "__main__":
    with contextlib.ExitStack() as stack:
        run_child(lambda data: _build(stack, data))
