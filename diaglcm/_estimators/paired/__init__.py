"""Comparing two tests against a gold standard, from the table of their joint results."""
