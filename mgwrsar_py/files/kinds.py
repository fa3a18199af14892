"""Tell the kind of a file from its first bytes, since people rename files."""

import re

from mgwrsar_py.errors import MgwrsarError

# The kinds that are read, each with the pattern that its files begin with.
_READABLE = {
    "parquet": rb"PAR1",
    "feather": rb"ARROW1|FEA1",
    "zip": rb"PK\x03\x04",
    "xls": rb"\xd0\xcf\x11\xe0",
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9]1AY&SY",
    "xz": rb"\xfd7zXZ",
    "gis": rb"SQLite format 3|\x00\x00\x27\x0a|fgb\x03",
    "dta": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01.{7}.*\x00",
    "sav": rb"\$FL[23]",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "rdata": rb"RD[AX][23]\n",
    "rds": rb"X\n\x00\x00\x00[\x02\x03]|A\n[23]\n\d+\n\d+\n",
    "dbf": rb"[\x03\x30\x31\x83\x8b\xf5].[\x01-\x0c][\x01-\x1f].{8}\x00\x00",
}
_SAVE_AGAIN = "Export the table as CSV, Excel or Parquet."
_AS_GRID = "Open it with xarray or rioxarray, and pass that as the data."
_UNPACK = "Unpack it first."
# The kinds that are only named: the pattern, what such a file is, and what to do.
_OTHERS = (
    (rb"II[*+]\x00|MM\x00[*+]", "a TIFF grid", _AS_GRID),
    (rb"CDF[\x01\x02\x05]", "a NetCDF grid", _AS_GRID),
    (rb"GRIB.{3}[\x01\x02]", "a GRIB grid", _AS_GRID),
    (rb"\x89HDF|\x0e\x03\x13\x01", "an HDF or NetCDF file", _AS_GRID),
    (rb"%PDF-", "a PDF document", _SAVE_AGAIN),
    (rb"\{\\rtf", "a word processor's document", _SAVE_AGAIN),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "a picture", _SAVE_AGAIN),
    (rb"MATLAB \d", "a MATLAB file", _SAVE_AGAIN),
    (rb".{4}Standard (Jet|ACE) DB", "an Access database", _SAVE_AGAIN),
    (rb".{8}DUCK.\x00", "a DuckDB database", _SAVE_AGAIN),
    (rb"\x93NUMPY", "a NumPy array", "Load it with np.load, and name its columns in a DataFrame."),
    (rb"\x80[\x02-\x05]", "a Python pickle", "If you trust it, open it with pd.read_pickle."),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    (rb".{257}ustar[\x00 ]", "a tar archive", _UNPACK),
)
BYTES_NEEDED = 512


def kind_of(start: bytes) -> str:
    """Return the kind of a file that begins so, or `text`. A kind that cannot be read is refused by name."""
    for kind, pattern in _READABLE.items():
        if re.match(pattern, start, re.DOTALL):
            return kind
    for pattern, what, advice in _OTHERS:
        if re.match(pattern, start, re.DOTALL):
            raise MgwrsarError(f"It is {what}, and not a table that can be read here. {advice}")
    return "text"
