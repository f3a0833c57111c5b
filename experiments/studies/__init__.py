"""The five studies of the paper: their models, what is measured on them, and their figures and tables."""
