"""What a fitted ensemble says of its pairs, once the multipliers are known.

ensemble: the fit as a whole, and the laws and moments of any pairs.
hessian: the covariance of the constraints as a dense matrix, for small systems.
tails: the tails of a pair's count, and draws of it. They are put together from `pieces`, which handles each piece of
the law by `classical_laws` if it can, and else by `walk`, term by term. `log_space` has the arithmetic of them all.
member_law: the marginal law of a count that is tied to others. `mixtures` sums it over the values of those.

A *run* is the range of counts that one piece covers. Its *parent* is the Poisson, binomial or negative binomial
distribution of which it is a part, if there is one.
"""
