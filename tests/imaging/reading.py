"""Watching which chunks of an array are read."""

import uuid


def counted(array):
    """Return the same lazy DataArray, and a list that gains a position for each chunk read."""
    reads = []

    def note(block, block_id=None):
        reads.append(block_id)
        return block

    name = f"counted-{uuid.uuid4().hex}"
    values = array.data.map_blocks(note, name=name, meta=array.data._meta)
    return array.copy(deep=False, data=values), reads
