"""Recognises files that cannot be read, in order to say what to do about them."""

import re

from hme_cli.errors import InputError

_SAVE = "Save the table as CSV, xlsx or Parquet."
_UNPACK = "Unpack it first, or pack it with gzip or zip."
# How each begins, what it is, and the remedy.
_BINARY = {
    rb"RD[AXB][23]\n|X\n\x00\x00\x00[\x02\x03]": ("an R data file", "In R, use write.csv."),
    rb"MATLAB \d\.\d MAT-file": ("a MATLAB file", "In MATLAB, use writetable."),
    rb"\x89HDF\r\n|CDF[\x01\x02\x05]": ("HDF5 or NetCDF", _SAVE),
    rb"SQLite format 3\x00|.{8}DUCK[\x00-\xff]\x00|\x00\x01\x00\x00Standard (Jet|ACE)": (
        "a database",
        "Export the table as CSV; a query's output can be piped to `-`.",
    ),
    rb"\x93NUMPY": ("a NumPy array", "Save it with numpy.savetxt."),
    rb"\x80[\x02-\x05]": ("a Python pickle", "Save the data frame with to_parquet or to_csv."),
    rb"FEA1\x00": ("Feather of version 1", "Save it as version 2, or as Parquet."),
    rb"ORC[\x00-\x08\x10-\x1f]|Obj\x01": ("ORC or Avro", _SAVE),
    rb"SIMPLE  = {20}T": ("a FITS file", _SAVE),
    rb"\x28\xb5\x2f\xfd": ("packed with zstd", _UNPACK),
    rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07|\x04\x22\x4d\x18": ("a 7z, rar or lz4 archive", _UNPACK),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a picture", _SAVE),
    rb"%PDF-": ("a PDF", _SAVE),
}
_TEXT = {
    rb'\s*(\[\s*[{\[]\s*["\d-]|\{\s*")': (
        "JSON",
        "Save it as CSV, or as JSON lines, which has one object on each line.",
    ),
    rb"(?i)\s*<(!doctype|html|\?xml|table)\b": ("HTML or XML", _SAVE),
    rb"\{\\rtf": ("rich text", "Save it as plain text."),
    rb"version https://git-lfs": ("a pointer of Git LFS", "Fetch the file with git lfs pull."),
}


def refuse_foreign_bytes(head: bytes, source: str) -> None:
    _refuse(_BINARY, head, source)


def refuse_foreign_text(head: bytes, source: str) -> None:
    """`head` is in UTF-8."""
    head = head[:4096]
    _refuse(_TEXT, head, source)
    if len(re.findall(rb"[\x01-\x06\x0e-\x19]", head)) > len(head) / 50:
        raise InputError(f"{source} seems to be binary data, not a table. {_SAVE}")


def _refuse(kinds: dict[bytes, tuple[str, str]], head: bytes, source: str) -> None:
    for opening, (kind, remedy) in kinds.items():
        if re.match(opening, head, re.DOTALL):
            raise InputError(f"{source} seems to be {kind}, which hme cannot read. {remedy}")
