"""`python -m qnetopt` is the `qnetopt` command."""

from qnetopt.cli import main

main()
