# Copy this file, change a number, and run: sdr-link simulate FILE. docs/lab.md explains each key.
version: 1
title: Costas and decision-directed loops on QPSK
description: Two second-order loops pull in a phase offset of 30 degrees and a carrier offset of 1 or 30 ppm.

chain:
  source: {bits: 60000}
  modulation: qpsk
  symbol_rate: 1e6  # so 1 Hz is 1 ppm of it
  samples_per_symbol: 4
  pulse: {shape: srrc, rolloff: 0.25, span_symbols: 24}
  channel: {phase_deg: 30}
  receiver:
    loop: {detector: costas, bandwidth: 0.002, damping: 0.707}  # noise bandwidth over the symbol rate
    settling_symbols: 3000  # sent before the counting starts

stop: {errors: 300, max_blocks: 15}

figures:
  - title: S-curves against phase
    caption: The loop is open. Wrong decisions flatten one detector's curve; the other's only gets noisier.
    draw: detector-output
    set: {receiver.loop.bandwidth: 0, receiver.settling_symbols: 0, source.bits: 20000}
    stop: {max_blocks: 1}
    panels: {receiver.loop.detector: [costas, decision-directed]}
    curves: {channel.esn0_db: [6, 30]}
    against: {channel.phase_deg: {from: -90, to: 90, step: 5}}
  - title: S-curves against frequency
    caption: The loop is closed. Its frequency equals the offset for as far as it can pull in within the block.
    draw: loop-frequency
    set: {receiver.settling_symbols: 10000, source.bits: 10000}
    stop: {min_blocks: 4, max_blocks: 4}
    panels: {receiver.loop.detector: [costas, decision-directed]}
    curves: {channel.esn0_db: [6, 30]}
    against: {channel.cfo_hz: {from: -3000, to: 3000, step: 200}}
  - title: Transients
    draw: phase-error
    x_range: [0, 4000]
    panels: {channel.cfo_hz: [1, 30], channel.esn0_db: [6, 30]}
    curves: {receiver.loop.detector: [costas, decision-directed]}
  - title: BER after lock
    draw: ber
    panels: {channel.cfo_hz: [1, 30]}
    curves: {receiver.loop.detector: [costas, decision-directed]}
    against: {channel.esn0_db: {from: 4, to: 12, step: 1}}
  - title: Before and after the Costas loop
    draw: constellation
    set: {channel.cfo_hz: 30}
    panels:
      - {label: Before at 6 dB, channel.esn0_db: 6, stage: sampled}
      - {label: After at 6 dB, channel.esn0_db: 6}
      - {label: Before at 30 dB, channel.esn0_db: 30, stage: sampled}
      - {label: After at 30 dB, channel.esn0_db: 30}
