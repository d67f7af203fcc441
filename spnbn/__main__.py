"""`python -m spnbn` is the `spnbn` command."""

from spnbn.cli.main import main

main()
