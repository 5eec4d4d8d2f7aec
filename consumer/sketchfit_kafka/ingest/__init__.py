"""Turns Kafka messages and files into updates. `decoder.py` shows the stages in order."""
