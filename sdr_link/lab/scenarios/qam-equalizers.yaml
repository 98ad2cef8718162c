# Copy this file, change a number, and run: sdr-link simulate FILE. docs/lab.md explains each key.
version: 1
title: ZF, MMSE and MMSE-DFE equalisers
description: Three symbol-spaced channels, which the receiver knows. Es counts the energy of all their taps.

chain:
  source: {bits: 60000}
  modulation: bpsk
  symbol_rate: 1e6
  samples_per_symbol: 4
  pulse: {shape: srrc, rolloff: 0.25, span_symbols: 24}
  receiver: {equaliser_taps: 31}

stop: {errors: 300, max_blocks: 8}

figures:
  - title: BPSK's BER
    caption: The DFE feeds back its own decisions, errors included, so it has no closed form.
    draw: ber
    panels: {channel.taps: [[1, 0.25], [1, -0.25, 0.125], [0.1, 1, -0.25]]}  # the largest tap is at time 0
    curves: {receiver.equaliser: [none, ZF, MMSE, MMSE-DFE]}
    against: {channel.esn0_db: {from: 0, to: 10, step: 2}}
  - title: Mean squared error
    caption: The DFE's theory takes its decisions to be right.
    draw: mse
    panels: {channel.taps: [[1, 0.25], [1, -0.25, 0.125], [0.1, 1, -0.25]]}
    curves: {receiver.equaliser: [none, ZF, MMSE, MMSE-DFE]}
    against: {channel.esn0_db: {from: 0, to: 10, step: 2}}
  - title: BPSK at an Es/N0 of 20 dB
    draw: constellation
    set: {channel.esn0_db: 20, source.bits: 3000}
    panels:
      channel.taps: [[1, 0.25], [1, -0.25, 0.125], [0.1, 1, -0.25]]
      receiver.equaliser: [none, ZF, MMSE, MMSE-DFE]
  - title: QPSK at an Es/N0 of 20 dB
    draw: constellation
    set: {modulation: qpsk, channel.esn0_db: 20, source.bits: 6000}
    panels:
      channel.taps: [[1, 0.25], [1, -0.25, 0.125], [0.1, 1, -0.25]]
      receiver.equaliser: [none, ZF, MMSE, MMSE-DFE]
