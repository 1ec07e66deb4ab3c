"""`python -m multiedge` runs the command line."""

from multiedge.cli import main

main()
