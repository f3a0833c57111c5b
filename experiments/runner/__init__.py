"""What all studies share: the command line, running and storing jobs, figures, tables and the report."""
