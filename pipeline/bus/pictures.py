"""A quicker way to encode and check the messages that carry a picture.

It gives the same bytes as `codec`. From one picture to the next, little changes but the timing and
the array's contents. The rest, the header, is validated only when it differs from the last one.
"""

from types import NoneType
from typing import Any, Generic

import numpy as np

from pipeline.bus.codec import VERSION, M, Message, array_as_map, build, pack, pack_map
from pipeline.bus.messages import Frame, Light, Preview, Program, Timing, Words

_ARRAY_FIELD: dict[type[Message], str] = {
    Frame: "pixels",
    Light: "levels",
    Words: "data",
    Program: "payload",
    Preview: "light",
}
_VALID_TIMINGS = {
    ("time_s", "duration_s", "due_ns", "live", float, duration, int, bool)
    for duration in (float, NoneType)
}
"""The keys of a `Timing`, followed by types that its values may have."""


def pack_for_stream(message: Message, cursor: int) -> bytes:
    """Like `pack`, for any message."""
    if name := _ARRAY_FIELD.get(type(message)):
        fields = {"v": VERSION, "type": message.TYPE, **message.__dict__, "cursor": cursor}
        array, timing = fields[name], fields["timing"]
        if type(array) is np.ndarray and type(timing) is Timing:
            fields[name], fields["timing"] = array_as_map(array), timing.__dict__
            return pack_map(fields)
    return pack(message, cursor=cursor)


class Builder(Generic[M]):
    """Like `build`, for the messages of one stream from a node in this process."""

    def __init__(self, kind: type[M]) -> None:
        self._kind = kind
        self._array_field = _ARRAY_FIELD.get(kind)
        self._header: dict[str, Any] = {}
        self._validated: dict[str, Any] = {}
        """The fields of a message that had this header."""

    def __call__(self, fields: dict[str, Any]) -> M:
        """Validate `fields`, which may be modified, and make a message of them."""
        if (name := self._array_field) is None:
            return build(self._kind, fields)
        array, timing = fields.get(name), fields.get("timing")
        if type(array) is not dict or type(timing) is not dict:
            return build(self._kind, fields)
        data = array.get("data")
        array["data"] = len(data) if type(data) is bytes else None
        fields["timing"] = fields["cursor"] = None
        if fields == self._header and (*timing, *map(type, timing.values())) in _VALID_TIMINGS:
            # The constructor of a frozen dataclass is slow, and would only set these attributes.
            message, when = object.__new__(self._kind), object.__new__(Timing)
            template = self._validated[name]
            when.__dict__.update(timing)
            message.__dict__.update(self._validated, timing=when)
            message.__dict__[name] = np.ndarray(template.shape, template.dtype, data)
            return message
        message = build(self._kind, fields | {name: array | {"data": data}, "timing": timing})
        self._header = fields
        # It keeps a view, because the reader may reshape its own array in place.
        self._validated = vars(message) | {name: getattr(message, name).view()}
        return message
