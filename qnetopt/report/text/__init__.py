"""A result as sentences and tables, and how a terminal, Markdown and LaTeX show them."""
