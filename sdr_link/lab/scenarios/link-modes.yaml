# Copy this file, change a number, and run: sdr-link simulate FILE. docs/lab.md explains each key.
version: 1
title: The two codes, and the LDPC code's rates
description: >
  Full random packets of QPSK through the real modem, in white noise. At one rate the LDPC code needs about 2 dB less
  than the convolutional one, and its curve is steeper.

modem:
  profile: default
  mode: qpsk-3/4-ldpc  # sdr-link profiles lists the ladder
  channel:
    esn0_db: 5

stop: {errors: 5, max_blocks: 30}  # lost packets, and packets; raise both for tighter intervals

figures:
  - title: Packet error rate of each code
    draw: per
    curves:
      - {label: LDPC 1/3, mode: qpsk-1/3-ldpc}
      - {label: LDPC 1/2, mode: qpsk-1/2-ldpc}
      - {label: LDPC 2/3, mode: qpsk-2/3-ldpc}
      - {label: LDPC 3/4, mode: qpsk-3/4-ldpc}
      - {label: LDPC 5/6, mode: qpsk-5/6-ldpc}
      - {label: convolutional 3/4, mode: qpsk-3/4}
    against: {channel.esn0_db: {from: -1.5, to: 6.5, step: 0.25}}
