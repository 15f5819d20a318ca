"""What the page may ask for, and how news is packed for it."""

import json
import struct
from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from mottle.results.answer import Json, plain

Changes = dict[str, Json]  # as for `Model.set`, by whole dotted keys
Share = Annotated[float, Field(ge=0, le=1)]


class Message(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Draft(Message):
    """A model as the page holds it. `origin` names the model that it began as, whose data files it may use."""

    text: str
    origin: str = ""
    changes: Changes = {}


class Open(Message):
    """Run this model instead, if it works. `previous` is the text for which the changes were made."""

    type: Literal["open"]
    draft: Draft
    previous: str | None = None


class Ask(Message):
    """Answer a question, or with "save", make the saved run."""

    type: Literal["ask"]
    id: int
    question: str
    draft: Draft
    species: str | None = None


class Cancel(Message):
    type: Literal["cancel"]
    id: int


class Tune(Message):
    type: Literal["tune"]
    changes: Changes


class Paint(Message):
    """A stroke from `start` to `end`, which are shares of each axis. `radius` is a share of the longest."""

    type: Literal["paint"]
    values: dict[str, float]
    start: list[Share] = []
    end: list[Share] = []
    radius: Share = 0


class Look(Message):
    """The field to send, and in three dimensions the slice."""

    type: Literal["look"]
    field: str
    normal: Literal[0, 1, 2] = 2
    depth: Share = 0.5


class Speed(Message):
    type: Literal["speed"]
    factor: Annotated[float, Field(ge=1e-3, le=1e3)]


class Seen(Message):
    """The page has drawn this frame, and can take another."""

    type: Literal["seen"]
    number: int


class Press(Message):
    type: Literal["play", "pause", "step", "reset", "file"]


Steering = Tune | Paint | Look | Speed | Seen | Press
Request = Open | Ask | Cancel | Steering
REQUESTS: TypeAdapter[Request] = TypeAdapter(Annotated[Request, Field(discriminator="type")])


def pack(kind: str, parts: Mapping[str, bytes] | None = None, /, **header: object) -> bytes:
    """Pack news for the page: the header's length, the header as JSON, then binary parts at multiples of 8 bytes."""
    parts = parts or {}
    lengths = [[name, len(part)] for name, part in parts.items()]
    text = json.dumps(plain({"type": kind, "parts": lengths, **header}), default=str).encode()
    pieces = [struct.pack("<Q", len(text))]
    for piece in (text, *parts.values()):
        pieces += [piece, bytes(-len(piece) % 8)]
    return b"".join(pieces)


def unpack(packed: bytes, with_parts: bool = True) -> dict[str, Json]:
    """Read what `pack` made: the header, with each part under its name."""
    [length] = struct.unpack_from("<Q", packed)
    message: dict[str, Json] = json.loads(packed[8 : 8 + length])
    start = 8
    for name, size in message.pop("parts") if with_parts else ():
        start, length = start + length + -length % 8, size
        message[name] = packed[start : start + size]
    return message
