# Copy this file, change a number, and run: sdr-link simulate FILE. docs/lab.md explains each key.
version: 1
title: 16-QAM on a real carrier
description: Two Gray 4-PAM rails on a 200 Hz carrier, in real white noise, with ideal synchronisation.

chain:
  source: {bits: 800}  # 200 symbols in a block
  modulation: 16qam
  symbol_rate: 100
  samples_per_symbol: 10
  pulse: {shape: srrc, rolloff: 0.5, span_symbols: 8}
  carrier: {frequency_hz: 200}
  channel: {esn0_db: 20}

stop: {min_blocks: 1000, max_blocks: 1000}

figures:
  - title: Waveforms
    draw: waveform
    panels: {stage: [symbols, shaped, sent, received, baseband, matched]}
  - title: Periodograms
    caption: The mean of 20 blocks. Mixing down leaves an image at twice the carrier, which the matched filter removes.
    draw: spectrum
    blocks: 20
    panels: {stage: [shaped, sent, received, baseband, matched]}
  - title: Scatter plot
    draw: constellation
    blocks: 10
    panels: {channel.esn0_db: [10, 16, 20]}
  - title: Symbol error rate
    caption: Theory is 3Q - (9/4)Q^2, with Q = Q(sqrt(Es/5N0)).
    draw: ser
    against: {channel.esn0_db: {from: 0, to: 16, step: 2}}
  - title: Bit error rate
    caption: A wrong symbol has at least one wrong bit in four, and with Gray labels it seldom has more.
    draw: ber
    bound: true  # also draw SER / 4
    against: {channel.esn0_db: {from: 0, to: 16, step: 2}}
