"""Compiled code that problems with other numbers share."""
