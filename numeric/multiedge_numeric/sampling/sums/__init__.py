"""The sums that an exact draw must meet, and the pairs on which a method meets them.

scope       the layers that one method draws, with their pairs and targets
implied     the constraints that follow from others
margins     sums at the two ends of each pair
pair_list   a scope's pairs by number
"""
