"""How the slice at the start of a time step comes from that at its end. Steps wrap one another."""
