"""Tells whether two things that were built apart are the same, within one process."""

import hashlib
import io
import pickle


class _Writer(pickle.Pickler):
    def persistent_id(self, value: object) -> list[str] | None:
        """A set's items have no order of their own."""
        return sorted(map(repr, value)) if isinstance(value, set | frozenset) else None


def digest(*values: object) -> bytes:
    """Of any nesting of dataclasses, tuples and arrays. The bytes are never read back."""
    stream = io.BytesIO()
    writer = _Writer(stream)
    writer.fast = True  # or parts that are one object would differ from equal copies
    writer.dump(values)
    return hashlib.sha256(stream.getbuffer()).digest()
