"""The only code of the fast recipe that asks what kind of problem it has. It chooses the parts of a `Method`."""
