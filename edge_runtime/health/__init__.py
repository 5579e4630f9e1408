"""A bearing's history and stage, judged from its own past."""

from ccqnet.edge_runtime.health.life import Change, History
from ccqnet.edge_runtime.health.store import HealthStore
from ccqnet.edge_runtime.health.tracker import Tracker

__all__ = ["Change", "HealthStore", "History", "Tracker"]
