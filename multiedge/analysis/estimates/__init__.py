"""The table of estimates: `choice` says which errors are wanted, `compute` finds them, and `table` holds them."""

from multiedge.analysis.estimates.choice import ErrorChoice, kind_of_errors
from multiedge.analysis.estimates.compute import estimate_table
from multiedge.analysis.estimates.table import EstimateTable

__all__ = ["ErrorChoice", "EstimateTable", "estimate_table", "kind_of_errors"]
