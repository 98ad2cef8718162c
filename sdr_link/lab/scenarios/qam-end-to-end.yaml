# Copy this file, change a number, and run: sdr-link simulate FILE. docs/lab.md explains each key.
version: 1
title: Converters, multipath and a carrier offset together
description: >
  The receiver knows the channel but not the 100 kHz offset. It measures that on the opening symbols,
  equalises, and follows what remains with a decision-directed loop.

chain:
  source: {bits: 24000, start_symbols: 256}  # random symbols that the receiver knows
  modulation: qpsk
  symbol_rate: 5.714286e6  # 10 MHz wide at this roll-off
  samples_per_symbol: 4
  pulse: {shape: srrc, rolloff: 0.75, span_symbols: 12}
  converters: {samples_per_symbol: 80, order: 4, dac_cutoff_hz: 5e6, adc_cutoff_hz: 5e6}
  channel:
    paths:
      - {delay_s: -100e-9, gain: 0.1}
      - {delay_s: -40e-9, gain: 0.8}
      - {delay_s: 30e-9, gain: 0.95}
      - {delay_s: 100e-9, gain: 0.7}
      - {delay_s: 170e-9, gain: -0.35}
    cfo_hz: 100e3
  receiver:
    acquire: frequency  # with delay, gain and phase
    equaliser: mmse
    equaliser_taps: 31
    loop: {detector: decision-directed, bandwidth: 0.003}

stop: {errors: 300, min_blocks: 2, max_blocks: 12}

figures:
  - title: Phase error
    draw: phase-error
    panels: {modulation: [QPSK, 16-QAM]}
    curves: {channel.esn0_db: [15, 30]}
  - title: Eyes at an Es/N0 of 30 dB
    caption: The carrier's phase is taken out of both.
    draw: eye
    set: {channel.esn0_db: 30, source.bits: 2000}
    panels:
      - {label: QPSK after the matched filter, stage: matched}
      - {label: QPSK after the equaliser, stage: forward-filtered}
      - {label: 16-QAM after the matched filter, stage: matched, modulation: 16qam}
      - {label: 16-QAM after the equaliser, stage: forward-filtered, modulation: 16qam}
  - title: QPSK's BER
    draw: ber
    curves: {receiver.equaliser: [none, MMSE, MMSE-DFE]}
    against: {channel.esn0_db: {from: 4, to: 12, step: 2}}
  - title: 16-QAM's BER
    draw: ber
    set: {modulation: 16qam}
    curves: {receiver.equaliser: [none, MMSE, MMSE-DFE]}
    against: {channel.esn0_db: {from: 11, to: 19, step: 2}}
