"""A summary as text, HTML, LaTeX and CSV. Whatever a user named stays text in each.

Each format writes a whole `Content` with ``document``, and one `Section` with ``table``.
"""
