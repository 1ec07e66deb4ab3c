"""The text matrices of transport models: `tntp`, `visum` and `emme`. Their nodes are called zones."""
