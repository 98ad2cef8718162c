"""Files as other programs lay them out, written from their descriptions and without our readers' constants."""

import io
import struct
import tarfile

import numpy as np

RATE = 30.72e6
CENTRE = 915e6


def chunk(name, body, order="<", size=None):
    return name + struct.pack(f"{order}I", len(body) if size is None else size) + body + bytes(len(body) % 2)


def riff(*chunks, magic=b"RIFF"):
    return magic + bytes(4) + b"WAVE" + b"".join(chunks)


def fmt(order="<", tag=1, more=b""):
    return chunk(b"fmt ", struct.pack(f"{order}HHIIHH", tag, 2, 25_000_000, 100_000_000, 4, 16) + more, order)


def kiwi(data, chunk_bytes=2048):
    pieces = (data[start : start + chunk_bytes] for start in range(0, len(data), chunk_bytes))
    return riff(fmt(), *(chunk(b"kiwi", bytes(10)) + chunk(b"data", piece) for piece in pieces))


def gnuradio_header(size, item_bytes=8, value_type=5, is_complex=True, time_s=0):
    def dictionary(**entries):
        return (
            b"".join(b"\x09\x07\x02" + struct.pack(">H", len(k)) + k.encode() + v for k, v in entries.items()) + b"\x06"
        )

    def number(tag, layout, value):
        return bytes([tag]) + struct.pack(layout, value)

    extras = dictionary(rx_freq=number(4, ">d", CENTRE))
    header = dictionary(
        strt=number(11, ">Q", 149 + len(extras)),
        bytes=number(11, ">Q", size),
        rx_rate=number(4, ">d", 25e6),
        rx_time=number(12, ">I", 2) + number(11, ">Q", 0) + number(4, ">d", time_s),
        cplx=b"\x00" if is_complex else b"\x01",
        type=number(3, ">i", value_type),
        size=number(3, ">i", item_bytes),
        version=number(3, ">i", 0),
    )
    return header + extras


def baseband(values, centres=(CENTRE,), fields=()):
    """`values` has a row for each instant, with I and Q for each channel. The fields' own layout is made up."""
    start = b"BasebandVer1.0.0    " + struct.pack(f"<dII{len(centres)}d", RATE, 1, len(centres), *centres)
    metadata = b"".join(struct.pack("<I", len(name)) + name + struct.pack("<3xIId", 1, 1, 5) for name in fields)
    sizes = struct.pack("<BIII", 4, 2 * values.itemsize, len(values), values.shape[1] // 2)
    return start + struct.pack("<I", len(fields)) + metadata + sizes + values.tobytes()


def blue(values, code, order="<", kind=1000, step=1 / RATE, unit=1, start=512, detached=False, keywords=b"VER=1.1"):
    def keyword(name, letter, value):
        padding = -(len(name) + len(value)) % 8
        overhead = 8 + len(name) + padding
        return (
            struct.pack(f"{order}ihbc", overhead + len(value), overhead, len(name), letter)
            + value
            + name
            + bytes(padding)
        )

    representations = {"<": b"EEEI", ">": b"IEEE"}
    extended = keyword(b"COMMENT", b"A", b"bench") + keyword(b"RF_FREQ", b"D", struct.pack(f"{order}d", CENTRE))
    data = b"" if detached else bytes(start - 512) + values.tobytes()
    data += bytes(-len(data) % 512)
    head = bytearray(512)
    head[:12] = b"BLUE" + representations[order] + representations[values.dtype.str[0].replace("|", "<")]
    struct.pack_into(f"{order}i", head, 12, detached)
    struct.pack_into(f"{order}ii", head, 24, 1 + len(data) // 512, len(extended) * (b"RF_FREQ" not in keywords))
    struct.pack_into(f"{order}ddi2s", head, 32, 0 if detached else start, values.nbytes, kind, code.encode())
    struct.pack_into(f"{order}i92s", head, 160, len(keywords), keywords)
    struct.pack_into(f"{order}ddii", head, 256, 0, step, unit, 8)
    return bytes(head) + data + extended


def tar(members):
    with tarfile.open(fileobj=(file := io.BytesIO()), mode="w") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return file.getvalue()


def iq_tar(values, form="complex", channels=1, prologue=""):
    name = f"File.{form}.{channels}ch.{values.dtype.name}"
    xml = f"""<?xml version="1.0" encoding="UTF-8"?>{prologue}
    <RS_IQ_TAR_FileFormat fileFormatVersion="1"><Name>FSW</Name><Samples>{len(values)}</Samples>
    <Clock unit="Hz">{RATE:e}</Clock><Format>{form}</Format><DataType>{values.dtype.name}</DataType>
    <NumberOfChannels>{channels}</NumberOfChannels><DataFilename>{name}</DataFilename>
    <UserData><RohdeSchwarz><SpectrumAnalyzer><CenterFrequency unit="Hz">{CENTRE}</CenterFrequency>
    </SpectrumAnalyzer></RohdeSchwarz></UserData></RS_IQ_TAR_FileFormat>"""
    return tar({"File.xml": xml.encode(), name: values.tobytes(), "open_IqTar_xml_file_in_web_browser.xslt": b"<a/>"})


def wv(values, tag="WAVEFORM", more=""):
    text = f"{{TYPE: SMU-WV,0}}{{COMMENT:bench}}{{CLOCK: {RATE}}}{{FREQUENCY:{CENTRE}}}{more}"
    return f"{text}{{EMPTYTAG-4:#}}{{ }}{{{tag}-{values.nbytes + 1}:#".encode() + values.tobytes() + b"}"


def _tektronix_type(values):
    name = {"int16": "Int16", "int32": "Int32", "float32": "Single"}[values.dtype.name]
    return name, "Big" if values.dtype.str[0] == ">" else "Little"


def siq(values, size=1024):
    name, order = _tektronix_type(values)
    fields = f"CenterFrequency:{CENTRE}\r\nSampleRate:{RATE}\r\nNumberSamples:{len(values)}\r\n"
    header = f"RSASIQHT:{size},1\r\n{fields}NumberFormat:IQ-{name}\r\nDataEndian:{order}\r\n"
    return header.ljust(size).encode() + values.tobytes()


def tiq(values, samples_type="Complex"):
    name, order = _tektronix_type(values)
    xml = f"""<DataFile offset="000000700" version="0.1">\n<DataSetsCollection xmlns="http://www.tektronix.com">
    <DataDescription><SamplesType>{samples_type}</SamplesType><NumberFormat>{name}</NumberFormat>
    <Endian>{order}</Endian></DataDescription><ProductSpecific><Frequency>{CENTRE}</Frequency>
    <SamplingFrequency>{RATE}</SamplingFrequency></ProductSpecific></DataSetsCollection></DataFile>"""
    return xml.ljust(700).encode() + values.tobytes()


def spike(data_type="Complex Short"):
    return f"""<?xml version="1.0" encoding="UTF-8"?>\n<SignalHoundIQFile Version="1.0">
    <DataType>{data_type}</DataType><CenterFrequency>{CENTRE}</CenterFrequency><SampleRate>{RATE}</SampleRate>
    </SignalHoundIQFile>""".encode()


def stored(values, dtype, scale=None):
    """Floats as they are, and integers at their full scale, unless another is given."""
    dtype = np.dtype(dtype)
    if dtype.kind == "f":
        return (values * (scale or 1)).astype(dtype)
    scale = scale or 2 ** (8 * dtype.itemsize - 1)
    return (np.rint(values.astype(float) * scale) + scale * (dtype.kind == "u")).astype(dtype)
