"""A store's files: where they are, what names them, and who may change them."""
