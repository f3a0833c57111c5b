"""The schemes that simulate paths, and the choice between them."""
