"""Read tables from the files that people have, such as untidy CSV files and workbooks, and write files
safely.

`reading.read_file` is the entry. It tells the kind of file, splits it into cells, finds the table among them,
and gives each column a type.
"""
