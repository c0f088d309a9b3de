"""The saved format, and its migration from format 1. docs/saving.md describes both."""
