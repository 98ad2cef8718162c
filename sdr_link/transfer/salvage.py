"""What can be had of an incomplete transfer. Its size is only a claim, so the cost follows what has really arrived."""

from itertools import pairwise

from sdr_link.transfer.items import Item
from sdr_link.transfer.journal import Journal
from sdr_link.transfer.messages import Kind
from sdr_link.transfer.pictures import Picture, as_png, open_image, plausible_pixels

_GREY = b"\xaa"  # stands in for pixels that never came
_MOST_FILLER = 16  # times what has arrived
_FREE_FILLER_BYTES = 1 << 16
_MAX_IMAGE_BYTES = 20_000_000
_RANGES_NAMED = 8


def salvage(journal: Journal) -> Item | None:
    """A picture with stripes for what is missing, the start of an image file, or a file with zeros in its gaps."""
    transfer = journal.transfer
    description = transfer.description
    name = journal.name or journal.label
    if description.kind != Kind.FILE:
        if not _is_worth_filling(journal):
            return None
        picture = description.read(b"".join(journal.shards(range(transfer.data_shards), _GREY))).content
        assert isinstance(picture, Picture)
        has_palette = 0 in journal.intact or 0 in journal.damaged
        return Item.picture(journal.name, (picture if has_palette else Picture(picture.pixels)).to_png())

    start = Item.named(name, lambda: description.content_of(journal.opening(transfer.size_bytes)))
    head = start.opening(_MAX_IMAGE_BYTES)
    arrived_bytes = len(journal.intact) * transfer.shard_bytes
    if image := open_image(head, partial=True, max_pixels=plausible_pixels(arrived_bytes)):
        return Item.picture(name, as_png(image))
    if transfer.compressed or not _is_worth_filling(journal):
        return start if head else None
    return Item.named(name, lambda: description.content_of(journal.shards(range(transfer.data_shards), b"\0")))


def missing_part(journal: Journal) -> str:
    """Which bytes of a file, or rows of a picture, have not come intact. Both count from 0."""
    transfer = journal.transfer
    description = transfer.description
    if transfer.compressed:
        readable_bytes = sum(map(len, description.content_of(journal.opening(transfer.size_bytes))))
        return f"bytes {readable_bytes:,} to {description.size - 1:,}, as it is compressed and reads only up to a gap"
    rows, columns = description.shape
    unit, count, bits = ("bytes", description.size, 8) if description.kind == Kind.FILE else ("rows", rows, columns)
    held = sorted(number for number in journal.intact if number < transfer.data_shards)
    spans = []
    for before, after in pairwise([-1, *held, transfer.data_shards]):
        start, stop = (
            8 * (number * transfer.shard_bytes - description.content_start) for number in (before + 1, after)
        )
        if start < stop and (span := range(max(start // bits, 0), min(-(-stop // bits), count))):
            spans.append(f"{span[0]:,} to {span[-1]:,}")
    more = f" and {len(spans) - _RANGES_NAMED:,} more ranges" * (len(spans) > _RANGES_NAMED)
    return f"{unit} {', '.join(spans[:_RANGES_NAMED])}{more}" if spans else "only its name or its description"


def _is_worth_filling(journal: Journal) -> bool:
    transfer = journal.transfer
    held = sum(number < transfer.data_shards for number in journal.intact.keys() | journal.damaged.keys())
    return held > 0 and transfer.size_bytes <= _FREE_FILLER_BYTES + _MOST_FILLER * held * transfer.shard_bytes
