"""Saved fits, as docs/saved-fits.md specifies them.

`container` is the ZIP file: a JSON *header* whose objects name flat arrays, the *members*. `format1` writes and reads
each part of a fit in those terms. `save_load` puts the parts together, and checks that the targets are met.
"""
