"""The checks that show how far the regression can be trusted: `make signoff`."""
