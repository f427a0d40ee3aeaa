"""`python -m cre_bayes` is the `cre-bayes` command."""

from cre_bayes.cli import main

raise SystemExit(main())
