"""What is done with a `Solution`, from checked arguments to labelled results. The numerics are in `multiedge_numeric`.

`sampling` draws networks. `significance` tests each pair's count, and `structure` any statistic of the whole network,
which `structure_statistics` knows how to measure. `comparison` scores fits, by their likelihood and by their
`agreement` with the flows. `estimates/` gives standard errors. `verification` checks a fit in high precision,
`polishing` refines it, and `certification` proves where it lies. `microcanonical` fixes every constraint exactly.
"""
