# docs/radios.md explains each key. Flags override them.
version: 1
driver: simulated
description: The channel model, between a send and a receive

# address: sdr-link-air  # the folder in which bursts wait for a receiver

frequency_hz: 2.45e9
tx_gain_db: 0  # raises the signal against the noise
rx_gain_db: 0  # raises both, toward clipping at 12 bits

# The receiving end applies these, and the echoes, start-up swing, phase noise, IQ imbalance and DC of a real bench.
snr_db: 30  # a sample, at a TX gain of 0
# loss: 0.1  # the share of bursts that vanish
cfo_hz: 48e3
clock_ppm: 20
# room_s: 150e-9  # RMS delay; each burst meets a new room
# carriers: [{level_dbc: 10, frequency_hz: 2e6}]  # against a burst at a TX gain of 0
# hoppers: [{level_dbc: 10}]
# seed: 1   # makes the noise repeatable
