"""Writing tables and networks. Every file appears whole or not at all."""

from multiedge.writers.tables import write_csv

__all__ = ["write_csv"]
