# Copy this file, change a number, and run: sdr-link simulate FILE. docs/lab.md explains each key.
version: 1
title: Users of 2-PAM on neighbouring carriers
description: >
  Butterworth filters separate the users, and the start sequence gives each receiver its delay and phase.
  Run causally, the filters smear the symbols a little. Run forward and backward, they do not.

chain:
  source: {bits: 5000, start_bits: "1010101011111111"}
  modulation: 2pam
  bit_rate: 10
  # samples_per_symbol is 4 for each user unless it is set.
  pulse: {shape: srrc, rolloff: 0.4, span_symbols: 20}
  power_w: 0.05  # each user's
  carrier: {frequency_hz: 0, users: 3, spacing_hz: 20}
  channel:
    gain_range: [0.6, 0.9]  # drawn afresh for each block
    delay_samples: 4
    ebn0_db: 15
  receiver:
    separation: {order: 10, half_width_hz: 10}
    acquire: phase  # with delay and gain

stop: {errors: 200, max_blocks: 12}

figures:
  - title: Pulses
    draw: pulse
    panels: {receiver.user: all}
    x_range: [-4, 4]
  - title: Spectra
    draw: spectrum
    set: {source.bits: 200}
    blocks: 30
    panels:
      - {label: Sent, stage: sent}
      - {label: Received in white noise, stage: received}
      - {label: Received in low-passed noise, stage: received, channel.noise_filter: {cutoff_of_nyquist: 0.5}}
      - {label: After user 1's filter, stage: separated}
  - title: The filters' magnitude
    draw: filter-gain
    curves: {receiver.user: all}
  - title: The filters' group delay
    draw: group-delay
    curves: {receiver.user: all}
  - title: BER in white noise
    draw: ber
    panels:
      - {label: causal, receiver.separation.zero_phase: false}
      - {label: zero-phase, receiver.separation.zero_phase: true}
    curves: {receiver.user: all}
    against: {channel.ebn0_db: {from: 0, to: 8, step: 2}}
  - title: BER in low-passed noise
    caption: N0 is the density before the noise's filter, so the higher carriers meet less of it.
    draw: ber
    set: {channel.noise_filter: {order: 1, cutoff_of_nyquist: 0.5}}
    panels:
      - {label: causal, receiver.separation.zero_phase: false}
      - {label: zero-phase, receiver.separation.zero_phase: true}
    curves: {receiver.user: all}
    against: {channel.ebn0_db: {from: 0, to: 8, step: 2}}
