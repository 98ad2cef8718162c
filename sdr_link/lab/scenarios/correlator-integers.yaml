# Copy this file, change a number, and run: sdr-link simulate FILE. docs/lab.md explains each key.
version: 1
title: Integers through a noisy link
description: >
  Uniform integers from 0 to 255, sent as 8 bits each over the link of correlator-pulses. In heavy noise the
  integer received is independent of the one sent, so their difference is triangular.

chain:
  source: {bits: 200, integer_bits: 8}
  modulation: qpsk
  symbol_rate: 100
  samples_per_symbol: 10000  # 1 MHz
  pulse: {shape: rect}
  carrier: {frequency_hz: 10e3}
  channel:
    band: {width_hz: 1e3, taps: 1001}

stop: {min_blocks: 36, max_blocks: 36}  # 900 integers

figures:
  - title: The error's distribution
    draw: integer-errors
    blocks: 30
    panels: {channel.noise_variance: [3e3, 3e4, 1e9]}
  - title: Variance of the squared error
    caption: It tends to 1.6702e8.
    draw: squared-error-variance
    against: {channel.noise_variance: [1e3, 3e3, 1e4, 1e5, 1e7, 1e9]}
  - title: Bit error rate
    draw: ber
    against: {channel.noise_variance: [1e3, 3e3, 1e4, 1e5, 1e7, 1e9]}
