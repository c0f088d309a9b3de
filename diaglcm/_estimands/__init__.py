"""What can be reported, as functions of the parameters. They know nothing of intervals."""
