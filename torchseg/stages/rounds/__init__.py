"""The paper's rounds of fitting an embedder and sampling; `loop.py` is the algorithm."""
