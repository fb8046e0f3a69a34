"""What kind of file some bytes are, and frames from the kinds that are not delimited text."""

import importlib
import io
import json
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from ...core.errors import InputError, listing
from . import limits
from .advice import Remedy
from .words import quoted

UNSUPPORTED = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    rb"PK\x03\x04.{26}mimetypeapplication/vnd.oasis": "an OpenDocument file",
    rb"SQLite format 3": "an SQLite database or a GeoPackage",
    rb"ARROW1|FEA1": "an Arrow or Feather file",
    rb"\x93NUMPY": "a NumPy array file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"MATLAB \d": "a MATLAB file",
    rb"RD[AX][23]\n|X\n\0\0\0[\x02\x03]": "an R data file",
    rb"GRIB...[\x01\x02]": "a GRIB file",
    rb"\x0e\x03\x13\x01": "an HDF4 file",
    rb"\0\0\x27\x0a": "a shapefile",
    rb'"TOB[123]"': "a Campbell binary file",
    rb"HOBO\x88": "a HOBOware binary file",
    rb"TDSm": "a TDMS file",
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*": "an image",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": "a 7z, RAR or tar archive",
    rb"(?i:(?:\xef\xbb\xbf)?\s*<(?:!doctype html|html))": "a web page",
    rb"(?:\xef\xbb\xbf)?\s*<(?:\?xml|kml|gpx|graphml)": "an XML file",
}
NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def unsupported(source: str, kind: str) -> InputError:
    return InputError(f"{source} is {kind}, which cannot be read as a table. Save or unpack it as CSV or xlsx.")


def _extra(module: str, extra: str, source: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f'{source} needs {module} to be read. Run: pip install "gossipsense[{extra}]"') from None


@contextmanager
def opening(source: str, kind: str) -> Iterator[None]:
    """Libraries have an exception for each kind of damage, and warn about styles and attributes that hold no data."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{source} is not a readable {kind}: {quoted(error)}. Save it again, or as CSV.") from None


def parquet_frame(data: bytes, source: str) -> pd.DataFrame:
    with opening(source, "Parquet file"):
        file = _extra("pyarrow.parquet", "parquet", source).ParquetFile(io.BytesIO(data))
        limits.check_shape(source, file.metadata.num_rows, file.metadata.num_columns)
        return file.read().to_pandas()


def netcdf_frame(data: bytes, source: str) -> tuple[pd.DataFrame, Remedy]:
    with opening(source, "NetCDF file"):
        xarray, netcdf = (_extra(module, "netcdf", source) for module in ("xarray", "netCDF4"))
        with xarray.open_dataset(xarray.backends.NetCDF4DataStore(netcdf.Dataset("-", memory=data))) as dataset:
            return xarray_frame(dataset, source)


def xarray_frame(data: Any, source: str) -> tuple[pd.DataFrame, Remedy]:
    """A long table of the variables with the most dimensions, and the options that these dimensions imply."""
    dataset = data if hasattr(data, "data_vars") else data.to_dataset(name=data.name or "value")
    variables = dataset.variables
    if any({"sample_dimension", "instance_dimension"} & set(variable.attrs) for variable in variables.values()):
        raise unsupported(source, "a NetCDF file of ragged arrays")
    bounds = {variable.attrs.get("bounds") for variable in variables.values()}
    numeric = [v for name, v in dataset.data_vars.items() if v.dtype.kind in "iuf" and v.ndim and name not in bounds]
    if not numeric:
        raise InputError(f"{source} has no variable of numbers. If it is plain HDF5, save its table as CSV.")
    dims = max(numeric, key=lambda variable: (variable.size, variable.ndim)).dims
    kept = [name for name, variable in variables.items() if variable.ndim and set(variable.dims) <= set(dims)]
    limits.check_shape(source, math.prod(dataset.sizes[dim] for dim in dims), len(kept))
    frame = dataset[kept].reset_coords().to_dataframe(dim_order=dims).reset_index()
    for name in frame.columns[[dtype.kind in "OS" for dtype in frame.dtypes]]:
        frame[name] = [cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in frame[name]]
    along = {dim: [name for name in kept if variables[name].dims == (dim,)] for dim in dims}
    dated = {dim: name for dim in dims for name in sorted(along[dim], key=dim.__eq__) if _is_time(dataset[name])}
    time = next((dim for dim in dims if dim in dated or str(dim).lower() in ("time", "epoch", "t")), None)
    if len(dims) == 1:
        return frame if dims[0] in variables else frame.drop(columns=dims[0]), {}
    if time is None:
        return frame, {}
    across = [dim for dim in dims if dim != time]
    across = [dim for dim in across if dataset.sizes[dim] > 1] or across[:1]
    sensors = [_naming(dataset, dim, along[dim]) for dim in across]
    fixed = [name for name in frame if name not in dims and name not in sensors and dataset[name].ndim < len(dims)]
    idle = [dim for dim in dims if dim not in (*variables, *sensors, dated.get(time, time))]
    implied = {"time_column": str(dated.get(time, time)), "sensor_column": list(map(str, sensors))}
    if len(values := [str(name) for name in frame if name not in (*dims, *sensors, *fixed)]) == 1:
        implied["columns"] = values
    return frame.drop(columns=idle), implied


def _is_time(variable: Any) -> bool:
    return variable.dtype.kind == "M" or "calendar" in variable.encoding


def _naming(dataset: Any, dim: str, along: list[str]) -> str:
    """The variable that names the places along a dimension."""
    marked = [name for name in along if dataset[name].attrs.get("cf_role") == "timeseries_id"]
    texts = [name for name in along if dataset[name].dtype.kind in "OSU" and dataset[name].to_series().is_unique]
    return [*marked, *(name for name in along if name == dim), *texts, dim][0]


def json_frame(text: str, source: str) -> pd.DataFrame | None:
    """A row for each point of a GeoJSON file, or None if the text is not JSON."""
    if not re.match(r'\s*(?:\{\s*["}]|\[\s*[\[{])', text):
        return None
    try:
        tree = json.loads(text)
    except (ValueError, RecursionError) as error:
        if not str(error).startswith("Extra data"):
            raise InputError(f"{source} is not valid JSON: {error}.") from None
        if not text.rstrip().endswith("}"):
            return None  # a line of JSON above a table
        raise unsupported(source, "a file of JSON lines") from None
    kind = tree.get("type") if isinstance(tree, dict) else None
    features = [tree] if kind == "Feature" else tree.get("features") if kind == "FeatureCollection" else None
    if not isinstance(features, list):
        raise unsupported(source, "JSON other than GeoJSON features")
    # Files older than RFC 7946 may declare a projection.
    system = str(tree.get("crs") or "CRS84")
    axes = ("lon", "lat") if re.search(r"CRS84|\b(?:4326|4269|4258|4283|4979)\b", system) else ("x", "y")
    rows = [_point(feature, f"{source}, feature {n}", axes) for n, feature in enumerate(features)]
    return pd.DataFrame(rows, dtype=object)


def _point(feature: Any, place: str, axes: tuple[str, str]) -> dict[str, Any]:
    try:
        shape = feature["geometry"]["type"]
        if shape != "Point":
            raise InputError(f"{place} is a {quoted(shape)}, but a sensor must be a Point.")
        given = ({"id": feature["id"]} if "id" in feature else {}) | (feature.get("properties") or {})
        cells = {name: cell for name, cell in given.items() if not isinstance(cell, dict | list)}
        others = {name: cell for name, cell in cells.items() if not re.fullmatch("(?i)lon|lat|l\\w+itude|x|y", name)}
        return others | dict(zip(axes, feature["geometry"]["coordinates"][:2], strict=True))
    except InputError:
        raise
    except (TypeError, KeyError, ValueError):
        raise InputError(f"{place} has no Point with the coordinates {listing(axes)}.") from None
