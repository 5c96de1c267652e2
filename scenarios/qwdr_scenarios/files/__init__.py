"""Reading text, YAML, tables and numbers as people write them."""
