"""`python -m bayespop`."""

from bayespop.cli.main import main

main()
