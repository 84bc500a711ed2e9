"""Checks that the estimator's margins hold: `make margins`, and the short form in tests/statistical."""
