# docs/pluto.md is the bench guide, and docs/radios.md explains each key. Flags override them.
version: 1
driver: pluto
description: ADALM-Pluto

# address: ip:192.168.2.1  # or usb:1.4.5; never searched for, so give it here or with --address

frequency_hz: 2.45e9  # an ISM band everywhere, but the duty to transmit legally is yours
# sample_rate: 25e6   # otherwise the profile's usual rate
# bandwidth_hz: 20e6  # otherwise the sample rate; a stock Pluto stops at 20 MHz
# xo_correction_hz: 40000000  # its crystal's true frequency, which loopback between two radios finds

tx_gain_db: -30  # -89.75 to 0; stay at -10 or below on a cable with no attenuator
rx_gain_db: 30   # -3 to 71, or auto

buffer_samples: 262144   # one capture; a sender repeats half as many, so both ends need the same number
max_streaming_rate: 4e6  # above this USB 2 leaves gaps, and bursts are repeated
# hold_s: 0.5            # how long each buffer of bursts is repeated; otherwise as long as two captures take
