"""Small WFDB and EDF files, put together byte by byte."""

import numpy as np

from mobiwave.io.records import open_source


def steps(channels=2, samples=60):
    """Stored values that fit every format and differ in every channel and at every time."""
    return np.random.default_rng(7).integers(-60, 60, (channels, samples))


def pack(values, fmt):
    """Store integers as the WFDB specification says."""
    v = np.asarray(values, np.int64).ravel()
    if fmt == "212":
        a, b = np.r_[v, [0] * (len(v) % 2)].astype(int).reshape(-1, 2).T & 0xFFF
        return pack(a & 0xFF | a >> 8 << 8 | b >> 8 << 12 | (b & 0xFF) << 16, "24")
    if fmt in ("310", "311"):
        a, b, c = np.r_[v, [0] * (-len(v) % 3)].astype(int).reshape(-1, 3).T & 0x3FF
        split = a << 1 | (c & 31) << 11 | b << 17 | c >> 5 << 27
        return (split if fmt == "310" else a | b << 10 | c << 20).astype("<u4").tobytes()
    if fmt == "24":
        return b"".join((int(x) & 0xFFFFFF).to_bytes(3, "little") for x in v)
    dtype = {"8": "i1", "16": "<i2", "32": "<i4", "61": ">i2", "80": "u1", "160": "<u2"}[fmt]
    return (v + {"80": 128, "160": 32768}.get(fmt, 0)).astype(dtype).tobytes()


def write_wfdb(
    folder, stored, name="rec", *, fmt="16", gain="100/mV", labels=None, first=None, sums=None
):
    """Write a record at 10 Hz and return its path without an extension."""
    labels = labels or ["I", "II", "III"][: len(stored)]
    lines = [first or f"{name} {len(stored)} 10 {stored.shape[1]}"]
    sums = [0] * len(stored) if sums is None else sums
    for row, label, checksum in zip(stored, labels, sums, strict=True):
        lines.append(f"{name}.dat {fmt} {gain} 12 0 {row[0]} {checksum} 0 {label}")
    (folder / f"{name}.hea").write_text("\n".join(lines) + "\n", encoding="utf-8")
    if fmt == "8":
        stored = np.diff(stored, prepend=stored[:, :1])
    (folder / f"{name}.dat").write_bytes(pack(stored.T, fmt))
    return folder / name


def edf_bytes(rows, *, records=6, bdf=False, stamps=None, kind="", count=None, **fields):
    """An EDF file of 1 s records, in which 100 steps are one unit. `fields` replace defaults."""
    width, n = (3 if bdf else 2), len(rows)
    duration = fields.pop("duration", 1)
    start = fields.pop("start", "00.00.0024.00.00")
    recording = fields.pop("recording", "")
    notes = fields.pop("notes", {})
    columns = {
        "label": (16, ["I", "II", "III"][:n], "EDF Annotations"),
        "transducer": (80, "", ""),
        "unit": (8, "mV", ""),
        "low": (8, -10, -1),
        "high": (8, 10, 1),
        "bottom": (8, -1000, -32768),
        "top": (8, 1000, 32767),
        "filters": (80, "", ""),
        "per_record": (8, [len(row) // records for row in rows], 32),
        "reserved": (32, "", ""),
    }
    total = n + (stamps is not None)
    head = f"{'':80}{recording:80}{start}{256 * (total + 1):<8}{kind:<44}"
    head += f"{records if count is None else count:<8}{duration:<8}{total:<4}"
    data = (b"\xffBIOSEMI" if bdf else b"0       ") + head.encode()
    for name, (size, default, of_notes) in columns.items():
        value = fields.get(name, default)
        for cell in [*(value if isinstance(value, list) else [value] * n), of_notes][:total]:
            data += (cell if isinstance(cell, bytes) else str(cell).encode()).ljust(size)
    for r in range(records):
        for row in rows:
            data += pack(np.split(np.asarray(row), records)[r], str(8 * width))
        if stamps is not None:
            data += (f"+{stamps[r]}\x14\x14\0".encode() + notes.get(r, b"")).ljust(
                32 * width, b"\0"
            )
    return data


def write_edf(folder, rows, name="rec.edf", **options):
    (folder / name).write_bytes(edf_bytes(rows, **options))
    return folder / name


def annotation_bytes(beats, notes=()):
    """An annotation file with these notes at sample 0, and then normal beats."""
    data = b""
    for note in notes:
        data += pack([22 << 10, 63 << 10 | len(note)], "16") + note.encode() + bytes(len(note) % 2)
    for step in np.diff(beats, prepend=0):
        skip = [59 << 10, step >> 16, step & 0xFFFF, 1 << 10]
        data += pack([1 << 10 | step] if 0 <= step < 1024 else skip, "16")
    return data + bytes(2)


def load(what, **options):
    return open_source(what, **options).load()


def assert_same(got, want):
    assert np.shape(got) == np.shape(want)
    np.testing.assert_allclose(got, want, rtol=1e-12, atol=1e-12)


def assert_chunks_agree(source, want):
    """Every chunk, wherever it starts and ends, is that part of the whole."""
    assert_same(source.read(0, source.n_samples), want)
    for start in range(0, source.n_samples, 7):
        for stop in {start + 1, min(start + 11, source.n_samples), source.n_samples}:
            assert_same(source.read(start, stop), want[:, start:stop])
