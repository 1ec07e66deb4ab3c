"""Draws with exact sums that have no direct method: by Markov chains, or by counting.

`plan` decides. It cuts the pairs into `parts` that vary independently, and draws each by `counting` or by a `chain`:
`swaps` or `transfers`, begun by `starts`, or else `circuits`. The last two take `steps`. `cycles` says which moves a
chain needs, `weights` whether it must cross a valley, and `watch` whether every node has moved.

A *sum* is one exact constraint, such as a node's out-strength. The *graph of sums* has a vertex for each sum, and an
edge for each pair between the two sums that it enters. Adding and taking events in turn round a cycle keeps them all.
"""
