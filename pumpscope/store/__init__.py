"""Where readings and results are kept."""

from pumpscope.store.base import Change, Store, StoredReadings, StoreUnavailable
from pumpscope.store.opening import open_store

__all__ = ["Change", "Store", "StoreUnavailable", "StoredReadings", "open_store"]
