"""From the user's `Table`, to one validated `Study`, to its distinct `Rows`."""
