"""What a theory has because of its parameters.

`stated` picks the conditions on them, `scores` derives the likelihood equations, and `ends` the laws at the ends of a
parameter's range. `section` writes all three on the page.
"""
