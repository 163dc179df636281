"""Write the least that MNE reads as a recording of 4D/BTi, KIT, CTF or SNIRF, at 100 Hz.

Each takes whole ``counts`` (channel, time), and gives the path that a user would name.
"""

import struct

import h5py
import numpy as np


def _aligned(block):
    return block + bytes(-len(block) % 8)


def write_bti(folder, counts):
    folder.mkdir(parents=True)
    names, place = [f"A{k + 1}" for k in range(len(counts))], np.eye(4, dtype=">f8")
    place[3] = 1  # the last row holds the scales
    config = struct.pack(">56xhh8xhh40x", 50, len(counts), 1, 2) + place.tobytes()
    for kind, size in [(b"B_E_table_used", 60), (b"B_weights_used", 204)]:  # both of no rows
        config = _aligned(config + struct.pack(">4x20s40xI32x", kind, size))
        config = _aligned(config + struct.pack(">i", 2).ljust(size, b"\0"))
    for number, name in enumerate(names, 1):
        config = _aligned(config + struct.pack(">16shH4xff60x", name.encode(), number, 1, 1, 1e-15))
        place[:3, 3] = 0.02 * number, 0.01 * number**2, 0.1
        config += bytes(48) + place.tobytes() + bytes(40)
    (folder / "config").write_bytes(config)

    data = _aligned(counts.T.astype(">i2").tobytes())
    head = _aligned(struct.pack(">8xh2xi12xf16xih38x", 1, 1, 0.01, 1, len(counts)))
    head += struct.pack(">i52x", counts.shape[1])
    for index, name in enumerate(names):
        head += struct.pack(">16sh2xf40xi36x", name.encode(), index + 1, 1, index)
    head += struct.pack(">60xi296x", 10**9)
    (folder / "c,rfDC").write_bytes(data + head + struct.pack(">q", len(data)))
    return folder


def write_kit(path, counts):
    n_channels, n_times = counts.shape
    sensors = [struct.pack("<i5d", 2, 0.02 * k, 0.01 * k**2, 0.1, 0, 0) for k in range(n_channels)]
    blocks = {
        1: struct.pack("<3i256xi444xd3i", 2, 4, 34, n_channels, 2.0**16, 0, 16, 16),
        4: b"".join(sensor.ljust(128, b"\0") for sensor in sensors),
        5: struct.pack("<2d", 0, 1e-15) * n_channels,
        7: struct.pack("<i", 0x0700),
        8: struct.pack("<id4xi", 1, 100, n_times),
        9: counts.T.astype("<i2").tobytes(),
    }
    table, body = b"", b""
    for index in range(30):
        table += struct.pack("<I3i", 30 * 16 + len(body), 128, 30, 30 * (index == 0))
        body += blocks.get(index, b"")
    path.write_bytes(table + body)
    return path


def write_ctf(folder, counts):
    folder.mkdir(parents=True)
    n_channels, n_times = counts.shape
    head = struct.pack(">8s770x255s255s", b"MEG41RS", b"12:00", b"01/01/2020")
    head += struct.pack(">ih2xddh", n_times, n_channels, 100, n_times / 100, 1)
    head = head.ljust(1846, b"\0")
    head += b"".join(struct.pack("32s", f"EEG{k:03}".encode()) for k in range(n_channels))
    head += struct.pack(">h6x3d1296x", 9, 1e6, 1, 1) * n_channels + bytes(2)
    (folder / f"{folder.stem}.res4").write_bytes(head)
    (folder / f"{folder.stem}.meg4").write_bytes(b"MEG41CP\0" + counts.astype(">i4").tobytes())
    return folder


def write_snirf(path, counts):
    tags = dict(SubjectID="x", MeasurementDate="2020-01-01", MeasurementTime="12:00:00Z")
    tags |= dict(LengthUnit="m", TimeUnit="s", FrequencyUnit="Hz")
    with h5py.File(path, "w") as file:
        for name, text in tags.items():
            file[f"nirs/metaDataTags/{name}"] = [text.encode()]
        file["nirs/data1/dataTimeSeries"] = counts.T
        file["nirs/data1/time"] = np.arange(counts.shape[1]) / 100
        file["nirs/probe/wavelengths"] = [760.0, 850.0]
        file["nirs/probe/sourcePos3D"] = [[0, 0, 0.1]]
        file["nirs/probe/detectorPos3D"] = [[0.03, 0.01 * k, 0.1] for k in range(len(counts) // 2)]
        for k in range(len(counts)):
            row = dict(
                sourceIndex=1, detectorIndex=k // 2 + 1, wavelengthIndex=k % 2 + 1, dataType=1
            )
            for name, value in row.items():
                file[f"nirs/data1/measurementList{k + 1}/{name}"] = [value]
    return path
