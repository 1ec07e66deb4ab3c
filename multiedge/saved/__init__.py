"""Saved fits, as docs/saved-fits.md specifies them.

`container` is the ZIP file: a JSON *header* whose objects name flat arrays, the *members*. `declarations`,
`observations`, `families`, `centred` and `outcomes` write and read each part of a fit in those terms, for every format:
a part says which format it `needs`. `save_load` puts the parts together, and checks that the targets are met.
"""
