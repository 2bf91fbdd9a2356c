"""Importing quickly."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_collecting() -> Iterator[None]:
    """Imports make many objects and hardly any garbage, so looking for it meanwhile only takes time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():
            # This files them as old without a look at any, or the next collection would go through them all.
            gc.freeze()
            gc.unfreeze()
        if was_enabled:
            gc.enable()
