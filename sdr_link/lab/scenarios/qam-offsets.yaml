# Copy this file, change a number, and run: sdr-link simulate FILE. docs/lab.md explains each key.
version: 1
title: Phase and carrier offsets, with no recovery
description: >
  A phase offset turns the constellation. A carrier offset keeps turning it, so its harm depends on the
  length of the block, which here is a tenth of a second.

chain:
  source: {bits: 100000}  # in one block, at whose start the phase error is phase_deg
  bit_rate: 1e6
  samples_per_symbol: 4
  pulse: {shape: srrc, rolloff: 0.25, span_symbols: 24}

stop: {errors: 200, max_blocks: 3}

figures:
  - title: BER with a phase offset
    draw: ber
    panels: {modulation: [BPSK, QPSK, 16-QAM, 64-QAM]}
    curves: {channel.phase_deg: [5, 10, 20, 45]}
    against: {channel.esn0_db: {from: 0, to: 24, step: 3}}
  - title: BER with a carrier offset
    caption: Theory is averaged over the phases that the block passes through.
    draw: ber
    panels: {modulation: [BPSK, QPSK, 16-QAM, 64-QAM]}
    curves: {channel.cfo_hz: [0.01, 0.1, 1, 10]}
    against: {channel.esn0_db: {from: 0, to: 24, step: 3}}
  - title: QPSK with a phase offset
    draw: constellation
    set: {modulation: qpsk}
    panels: {channel.esn0_db: [6, 20], channel.phase_deg: [5, 10, 20, 45]}
  - title: QPSK with a carrier offset
    draw: constellation
    set: {modulation: qpsk}
    panels: {channel.esn0_db: [6, 20], channel.cfo_hz: [0.01, 0.1, 1, 10]}
  - title: The four modulations, turned by 10 degrees
    draw: constellation
    set: {channel.phase_deg: 10}
    panels: {channel.esn0_db: [6, 20], modulation: [BPSK, QPSK, 16-QAM, 64-QAM]}
