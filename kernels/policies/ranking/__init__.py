"""Whom a ranking policy serves: `building` makes its `worths`, and `order` compares them."""
