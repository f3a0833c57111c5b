"""Stored results as text: the report on the whole paper, and the summary of one study."""
