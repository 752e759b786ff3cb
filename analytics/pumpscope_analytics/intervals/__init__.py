"""The stored results: operating points added up into intervals and priced, and turned back into signals."""
