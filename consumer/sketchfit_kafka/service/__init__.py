"""The service. Start with `worker.py`, `ledger.py` and `leader.py`, or docs/architecture.md."""

from sketchfit_kafka.service.running import Service

__all__ = ["Service"]
