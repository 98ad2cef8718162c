"""Carry packets of your own making: drive a radio directly, and feed its blocks to a receiver.

It prints:
    Reading 0: 20.0 degrees
    Reading 1: 20.5 degrees
    Reading 2: 21.0 degrees
"""

import struct
from itertools import islice

import sdr_link
from sdr_link.radios import Listener, open_radio

READING = struct.Struct(">Hf")

with open_radio("simulated", transmit=True, receive=True, sample_rate=4e6) as radio, Listener(radio) as blocks:
    payloads = [READING.pack(number, 20 + number / 2) for number in range(3)]
    radio.transmit(sdr_link.modulate(payload, "narrow", sample_rate=radio.sample_rate) for payload in payloads)

    receiver = sdr_link.Receiver("narrow", sample_rate=radio.sample_rate)
    intact = (packet for block in blocks for packet in receiver.feed(block.samples) if packet.crc_ok)
    for packet in islice(intact, len(payloads)):
        print("Reading {}: {:.1f} degrees".format(*READING.unpack(packet.payload)))
