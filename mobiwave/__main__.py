"""`python -m mobiwave`."""

from mobiwave.cli import main

main()
