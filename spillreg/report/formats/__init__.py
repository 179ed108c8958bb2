"""A table as text, Markdown, HTML, CSV, LaTeX, Word or Excel."""
