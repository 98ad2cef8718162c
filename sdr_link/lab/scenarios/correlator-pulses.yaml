# Copy this file, change a number, and run: sdr-link simulate FILE. docs/lab.md explains each key.
version: 1
title: Rectangular and sine pulses into a correlator
description: >
  Alternate bits go to I and Q as antipodal 10 ms pulses, on a 10 kHz carrier, through a channel 1 kHz wide.
  The 500 Hz sine lies on that channel's edges, and so loses more in it than the rectangle does.

chain:
  source: {bits: 200}
  modulation: qpsk
  symbol_rate: 100
  samples_per_symbol: 10000  # 1 MHz
  pulse: {shape: rect, frequency_hz: 500}  # the frequency is the sine's
  carrier: {frequency_hz: 10e3}
  channel:
    band: {width_hz: 1e3, taps: 1001}
    noise_variance: 0.01  # of each sample, against a signal of 1 W

stop: {errors: 150, max_blocks: 10}

figures:
  - title: Rectangular pulses at each stage
    draw: waveform
    set: {source.bits: 16}
    x_range: [-1, 7.5]
    panels: {stage: [symbols, shaped, sent, received, baseband, matched]}
  - title: Sine pulses at each stage
    draw: waveform
    set: {source.bits: 16, source.start_bits: "011110", pulse.shape: sine}
    x_range: [-1, 2.5]
    panels: {stage: [symbols, shaped, sent, received, baseband, matched]}
  - title: The carrier where one symbol meets the next
    draw: waveform
    set: {source.bits: 16, source.start_bits: "0011"}
    x_range: [0.42, 0.58]
    panels: {stage: [sent, received]}
  - title: Error probability against noise variance
    draw: ber
    curves: {pulse.shape: [rect, sine]}
    against: {channel.noise_variance: [200, 400, 800, 1600, 4e3, 1e4, 1e5, 1e6, 1e7]}
  - title: The correlators' outputs
    caption: The correlator for a bit of 0 on each rail. That for a 1 gives the negative, and the larger wins.
    draw: histogram
    blocks: 12
    panels: {pulse.shape: [rect, sine], channel.noise_variance: [100, 500, 5000]}
