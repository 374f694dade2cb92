"""An output's name must not promise a format that its content is not in."""

from pathlib import Path

from tracker.errors import TrackerError

_FORMATS = """
    csv tsv tab psv xls xlsx xlsm xlsb ods numbers parquet pq feather arrow orc avro db sqlite
    sqlite3 json jsonl ndjson xml yaml yml toml ini html htm doc docx rtf odt tex pdf ps eps npy
    npz pkl pickle joblib pt pth onnx keras safetensors mat h5 hdf hdf5 nc zarr rds rdata sav
    dta geojson gpx kml kmz shp gpkg nmea mcap bag db3 msgpack png jpg jpeg svg gif tif tiff bmp
    webp mp4 gz tgz zip bz2 xz zst lz4 7z rar tar
"""
FORMATS = frozenset(f".{name}" for name in _FORMATS.split())
"""Suffixes that name a format. Any other, such as `.txt` or `.out`, promises nothing."""


def check_suffix(path: Path, what: str, *written: str, hint: str = "") -> None:
    """Raise `TrackerError` if `path` names a format other than those `written`.

    `what` completes "this writes". With `.gz` among `written`, the suffix before it counts too.
    """
    suffix = path.suffix.lower()
    if suffix == ".gz" and suffix in written:
        suffix = Path(path.stem).suffix.lower()
    if suffix in FORMATS and suffix not in written:
        cure = f"end the name in {written[0]}" + (f", or {hint}" if hint else "")
        raise TrackerError(f"{path}: this writes {what}, not {suffix}; {cure}")
