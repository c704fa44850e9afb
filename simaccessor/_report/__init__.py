"""The HTML report: the analysis that it runs, its text, its script and its page."""
