"""All that is known of format 1. It describes files that exist, so it must not follow the code."""
