"""Maps, and the files that hold them."""
