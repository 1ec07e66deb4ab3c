"""The closed forms that the kernels lean on: `hypergeometric` finds a sum, and `stable_log` takes its log."""
