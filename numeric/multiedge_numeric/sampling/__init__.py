"""Drawing networks from a fitted ensemble."""
