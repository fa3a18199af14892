"""Porting the calls of GWmodel and spgwr, which are described by the tables in `calls.py`."""
