"""Write small recordings in formats that MNE reads and does not write."""

import struct

import numpy as np
from edfio import Edf, EdfSignal

from tests.recording.signals import noise


def write_edf(path, signals, annotations=None, seconds=12):
    """``signals`` maps a label to its rate, unit and filters."""
    data = iter(1e6 * noise((len(signals), 400 * seconds)))
    made = [
        EdfSignal(
            next(data)[: rate * seconds],
            rate,
            label=label,
            physical_dimension=unit,
            prefiltering=filters,
        )
        for label, (rate, unit, filters) in signals.items()
    ]
    Edf(made, annotations=annotations).write(path)
    return path


def write_paused_edf(path, starts, annotations, width=2):
    """Write records of 1 s that begin at ``starts``; ``width=3`` makes it BDF."""
    kind = "EDF" if width == 2 else "BDF"
    fields = [
        (16, "Cz", f"{kind} Annotations"),
        (80, "", ""),
        (8, "uV", ""),
        *[(8, limit, limit) for limit in (-32768, 32767, -32768, 32767)],
        (80, "", ""),
        (8, 100, 60),
        (32, "", ""),
    ]
    head = f"{0:<8}{'X X X X':80}{'Startdate X X X X':80}01.01.2000.00.00{768:<8}{kind + '+D':44}"
    head += f"{len(starts):<8}{1:<8}{2:<4}"
    head += "".join(f"{cell:<{size}}" for size, *cells in fields for cell in cells)
    samples = (1e7 * noise((len(starts), 100, 1))).astype("<i4").view(np.uint8)[..., :width]
    with open(path, "wb") as file:
        file.write(head.encode())
        for index, start in enumerate(starts):
            text = f"+{start}\x14\x14\0"
            if index < len(annotations):
                text += "+{}\x15{}\x14{}\x14\0".format(*annotations[index])
            file.write(samples[index].tobytes() + text.encode().ljust(60 * width, b"\0"))
    return path


def write_nicolet(path, counts):
    names = ",".join(["Fz", "Cz", "ECG"][: len(counts)])
    path.with_suffix(".head").write_text(
        f"elec_names=[{names}]\nconversion_factor=1\nnum_channels={len(counts)}\nsample_freq=100\n"
        f"num_samples={counts.shape[1]}\nstart_ts=2020-01-01 00:00:00.000\n"
    )
    counts.T.astype("<i2").tofile(path)


def write_egi(path, counts):
    head = struct.pack(
        ">i6hi5hih", 4, 2020, 1, 1, 0, 0, 0, 0, 100, len(counts), 1, 0, 0, counts.shape[1], 0
    )
    path.write_bytes(head + counts.T.astype(">f4").tobytes())


def write_cnt(path, counts, declared=None):
    """``declared`` is the header's count of samples, which Neuroscan often leaves wrong."""
    head = bytearray(900 + 75 * len(counts))
    data = counts.T.astype("<i2").tobytes()
    struct.pack_into("<H4xH", head, 370, len(counts), 100)
    struct.pack_into("<i", head, 864, counts.shape[1] if declared is None else declared)
    struct.pack_into("<i", head, 886, len(head) + len(data))
    for index in range(len(counts)):
        start = 900 + 75 * index
        struct.pack_into("<10s9x2f", head, start, f"Ch{index}".encode(), index, index**2)
        struct.pack_into("<f8xf", head, start + 59, 204.8, 1)
    path.write_bytes(head + data + struct.pack("<Bll", 2, 0, 0))
