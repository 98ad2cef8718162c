# Copy this file, change a number, and run: sdr-link simulate FILE. docs/lab.md explains each key.
version: 1
title: Four modulations in white noise
description: Gray-mapped symbols, an SRRC pulse and its matched filter. Nothing but noise is in the way.

chain:
  source: {bits: 120000}  # in one block
  modulation: qpsk
  symbol_rate: 1e6
  samples_per_symbol: 4
  pulse: {shape: srrc, rolloff: 0.25, span_symbols: 24}

stop: {errors: 300, max_blocks: 10}  # a point ends at that many wrong symbols, or at that many blocks

figures:
  # A figure changes the chain by dotted keys: one curve for each modulation, one point for each Es/N0.
  - title: BER against Es/N0
    draw: ber
    curves: {modulation: [BPSK, QPSK, 16-QAM, 64-QAM]}
    against: {channel.esn0_db: {from: 0, to: 26, step: 2}}
  - title: SER against Es/N0
    draw: ser
    curves: {modulation: [BPSK, QPSK, 16-QAM, 64-QAM]}
    against: {channel.esn0_db: {from: 0, to: 26, step: 2}}
  - title: BER against Eb/N0
    caption: For each bit's energy, BPSK and QPSK are the same.
    draw: ber
    curves: {modulation: [BPSK, QPSK, 16-QAM, 64-QAM]}
    against: {channel.ebn0_db: {from: 0, to: 18, step: 2}}
  - title: SER against Eb/N0
    draw: ser
    curves: {modulation: [BPSK, QPSK, 16-QAM, 64-QAM]}
    against: {channel.ebn0_db: {from: 0, to: 18, step: 2}}
  - title: Constellations at an Es/N0 of 15 dB
    draw: constellation
    set: {channel.esn0_db: 15}
    panels: {modulation: [BPSK, QPSK, 16-QAM, 64-QAM]}
  - title: QPSK and 64-QAM as the noise falls
    draw: constellation
    panels: {modulation: [QPSK, 64-QAM], channel.esn0_db: [3, 6, 10, 20]}  # every combination
