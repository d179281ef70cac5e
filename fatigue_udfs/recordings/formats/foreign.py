"""Formats that are not read, so that a refusal can name them and say how to convert them."""

import re

_EXPORT = "export it from there as MDF, CSV or MATLAB"
_FORMATS = {
    rb"\|CF,[12],": ("a binary file of imc FAMOS", _EXPORT),
    rb"MULTI_STREAM_FILE": ("a file of Dewesoft", _EXPORT),
    rb";\$FILEVERSION": ("a trace of PEAK-System", "convert it to ASC with PEAK-Converter"),
    rb"\*\*\*BUSMASTER": ("a log of BUSMASTER", "convert it to ASC with its format converter"),
    rb"\x89HDF\r\n": ("an HDF5 file", "write its signals as Parquet, with h5py and pandas"),
    rb"CDF[\1\2\5]": ("a NetCDF file", "write its signals as Parquet, with xarray"),
    rb"\xd0\xcf\x11\xe0": ("an old Excel workbook", "save it as .xlsx"),
    rb"#ROSBAG": ("a ROS bag", "write each topic as CSV, with `rostopic echo -b BAG -p TOPIC`"),
    rb"\x89MCAP": ("an MCAP recording", "write each topic as CSV or Parquet"),
    rb"ULog\x01": ("a PX4 log", "convert it with `ulog2csv`"),
    rb"SQLite format 3": ("an SQLite database", "export its table as CSV"),
    rb"RIFF....WAVE": ("a WAV file", "write its scaled samples as Parquet or CSV"),
    rb"\x93NUMPY": ("a NumPy array", "write it as Parquet, with named columns"),
    rb"ARROW1|Obj\x01|ORC[\0-\x1f]": ("an Arrow, Avro or ORC table", "write it as Parquet"),
    rb"7z\xbc\xaf|Rar!\x1a|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|.{257}ustar": (
        "an archive other than zip or gzip",
        "unpack it",
    ),
}
_ANY_FORMAT = re.compile(b"|".join(_FORMATS), re.DOTALL)


def foreign_format(start: bytes) -> str | None:
    """For a file that starts with these bytes, what it is and what to do."""
    if not _ANY_FORMAT.match(start):
        return None
    named = (kind for sign, kind in _FORMATS.items() if re.match(sign, start, re.DOTALL))
    return next((f"it is {name}, which is not read: {remedy}." for name, remedy in named), None)
