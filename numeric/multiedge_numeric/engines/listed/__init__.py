"""Sums over a flat list of the cells that can vary, for models with one field.

A sweep works on rectangles, and pays for each layer, for each cell that a sparse panel does not list, and for each
group of pairs. A list pays for none of these, but must be held in memory.

- `cell_list` lists the cells, with the linear map from multipliers to their fields.
- `hessian` keeps the Hessian in the pieces from which the solver eliminates the largest grouping.
- `engine` calls the derived kernel on the list, and says when a list is worth making.
"""
