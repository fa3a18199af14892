"""Shapefiles, GeoPackages, dBase tables and the other files that GDAL reads."""

from pathlib import Path
from typing import Any

import pandas as pd

from mgwrsar_py.extras import optional
from mgwrsar_py.files.choices import Choices, chosen_part
from mgwrsar_py.files.encodings import decode

SUFFIXES = (".gpkg", ".shp", ".geojson", ".json", ".fgb", ".gml", ".kml", ".gdb", ".sqlite", ".mif")
_LANGUAGE_BYTE = 29  # of a dBase file's header
_NO_LANGUAGE = (0, 0x57)  # none, or "whatever this computer uses"
_EVERY_BYTE = "ISO-8859-1"  # under this encoding each byte is one character, so nothing is lost


def _says_its_encoding(path: Path) -> bool:
    """Say whether a GIS file declares how its text is encoded.

    Only a dBase table may not. A shapefile names its encoding in a `.cpg` file, or by a byte in its header.
    """
    if path.suffix.lower() not in (".shp", ".dbf"):
        return True
    beside = {other.suffix.lower(): other for other in path.parent.iterdir() if other.stem == path.stem}
    if ".cpg" in beside or ".dbf" not in beside:
        return True
    with beside[".dbf"].open("rb") as file:
        return file.read(32)[_LANGUAGE_BYTE] not in _NO_LANGUAGE


def _decoded_again(table: Any) -> Any:
    """Return a table that was read byte by byte, under the encoding that its text shows."""
    textual = [name for name in table.columns if pd.api.types.is_string_dtype(table[name].dropna())]
    texts = {*table.columns, *(text for name in textual for text in table[name].dropna().unique())}
    foreign = sorted(text for text in texts if not text.isascii())
    if not foreign:
        return table
    decoded = decode("\x1f".join(foreign).encode(_EVERY_BYTE), None).split("\x1f")
    spelling = dict(zip(foreign, decoded, strict=True))
    return table.assign(**{name: table[name].replace(spelling) for name in textual}).rename(columns=spelling)


def read_gis_file(path: Path, choices: Choices) -> pd.DataFrame:
    """Return the chosen layer, or the only one that has a geometry."""
    geopandas = optional("geopandas", "geo")
    layers = geopandas.list_layers(path)
    located = list(layers["name"][layers["geometry_type"].notna()])
    layer = chosen_part(list(layers["name"]), located, choices.sheet, "layer")
    if choices.encoding or _says_its_encoding(path):
        return geopandas.read_file(path, layer=layer, encoding=choices.encoding)
    return _decoded_again(geopandas.read_file(path, layer=layer, encoding=_EVERY_BYTE))
