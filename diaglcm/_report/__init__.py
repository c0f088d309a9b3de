"""What the user is shown of a fit: tables, the summary and plots."""
