"""VE03's conventions. Stored states name `_stored_state` at this place."""

from .driver import _stored_state

__all__ = ["_stored_state"]
