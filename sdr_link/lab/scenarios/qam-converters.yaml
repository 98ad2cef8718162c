# Copy this file, change a number, and run: sdr-link simulate FILE. docs/lab.md explains each key.
version: 1
title: A DAC, an ADC and their filters
description: >
  A zero-order hold and two Butterworth filters delay the signal and round it off. Sampling at the right
  instant, and equalising what is left, brings the error rate back to that of white noise alone.

chain:
  source: {bits: 10000}
  modulation: qpsk
  symbol_rate: 1e6
  samples_per_symbol: 4
  pulse: {shape: srrc, rolloff: 0.25, span_symbols: 24}
  converters:
    samples_per_symbol: 80  # of the "analogue" signal between them
    order: 4
    dac_cutoff_hz: 0.7e6
    adc_cutoff_hz: 0.7e6
  channel: {esn0_db: 8}

stop: {errors: 200, max_blocks: 12}

figures:
  - title: Waveforms
    draw: waveform
    set: {channel.esn0_db: null}
    panels:
      - {label: Into the DAC, stage: shaped}
      - {label: After the hold and a 30 MHz filter, stage: sent, converters.dac_cutoff_hz: 30e6}
      - {label: After the hold and the DAC's own filter, stage: sent}
    x_range: [0, 10]
  - title: BER against the sampling instant
    caption: Zero is where the receiver would sample if there were no converters.
    draw: ber
    against: {receiver.sampling_delay_symbols: {from: 0.8, to: 1.8, step: 0.1}}
  - title: BER against the DAC's cut-off
    caption: Sampled at the best instant.
    draw: ber
    against: {converters.dac_cutoff_hz: [0.3e6, 0.4e6, 0.5e6, 0.6e6, 0.8e6, 1e6, 2e6, 4e6]}
  - title: BER against the ADC's cut-off
    caption: A narrow filter smears the symbols. A wide one lets noise fold into the band.
    draw: ber
    against: {converters.adc_cutoff_hz: [0.3e6, 0.4e6, 0.5e6, 0.7e6, 1e6, 2e6, 3e6, 4e6, 6e6]}
  - title: Compensation
    draw: ber
    panels:
      - {label: The chain's own filters}
      - {label: Both at 0.5 MHz, converters.dac_cutoff_hz: 0.5e6, converters.adc_cutoff_hz: 0.5e6}
    curves:
      - {label: none, receiver.sampling_delay_symbols: 0}
      - {label: delay taken out}
      - {label: "delay taken out, and MMSE", receiver.equaliser: mmse}
    against: {channel.esn0_db: {from: 0, to: 12, step: 2}}
