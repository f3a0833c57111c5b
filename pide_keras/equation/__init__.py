"""What is to be solved: the process, the sets and the equation."""
