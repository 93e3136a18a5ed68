"""`make results`: measures the accuracy tables, and writes them into the docs. `tables.py` lists them."""
