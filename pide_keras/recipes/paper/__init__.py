"""The paper's recipe: Adam on a stream of single-path labels."""
