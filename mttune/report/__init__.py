"""Results for people to read: self-contained HTML pages, and CSV, Markdown, LaTeX and JUnit.

Start at `pages.py`. `subjects/` has a file for each kind of result that has a report. Each kind of
page has a `*_page.py` file that prepares the variables for its Jinja template in `templates/`.
"""
