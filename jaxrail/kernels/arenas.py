"""Decides where a GPU keeps a member's buffers. Those that are never needed at the same time share their memory."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxrail.kernels.values import Buffer

_ALIGNMENT = 16  # bytes


class Arena:
    def __init__(self) -> None:
        self.offsets: dict[Buffer, int] = {}
        self.size = 0

    def first_gap(self, buffer: Buffer) -> int:
        """Returns the lowest offset at which the buffer meets none that is in use at the same time."""
        rivals = [other for other in self.offsets if other.first <= buffer.last and buffer.first <= other.last]
        offset = 0
        for other in sorted(rivals, key=self.offsets.__getitem__):
            if offset + buffer.size <= self.offsets[other]:
                break
            offset = max(offset, self.offsets[other] + _padded(other.size))
        return offset

    def add(self, buffer: Buffer, offset: int) -> None:
        self.offsets[buffer] = offset
        self.size = max(self.size, offset + _padded(buffer.size))


class Layout(NamedTuple):
    shared: Arena  # in the fast memory of the warp's own processor
    scratch: Arena  # in the device's main memory


def _padded(size: int) -> int:
    return -(-size // _ALIGNMENT) * _ALIGNMENT


def lay_out(buffers: Sequence[Buffer], shared_bytes: int) -> Layout:
    """Places a member's buffers. The buffers that are used most for their size get the shared memory."""
    layout = Layout(Arena(), Arena())
    for buffer in sorted(buffers, key=lambda buffer: -buffer.uses / max(buffer.size, 1)):
        offset = layout.shared.first_gap(buffer)
        if offset + buffer.size <= shared_bytes:
            layout.shared.add(buffer, offset)
        else:
            layout.scratch.add(buffer, layout.scratch.first_gap(buffer))
    return layout
