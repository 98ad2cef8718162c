# Copy this file, change a number, and run: sdr-link simulate FILE. docs/lab.md explains each key.
version: 1
title: The real modem's error rates
description: >
  Random packets, each with a random delay, phase and level, through the real modem and a simulated channel.
  A packet that is never found counts as lost, with half its bits wrong.

modem:
  profile: default  # a name, or a profile's YAML file
  # payload_bytes fills the burst unless it is set, and sample_rate is the profile's usual one.
  channel:  # any field of sdr_link.channel.Channel can be set here, or swept below
    esn0_db: 7

    # trace: usrp-startup
    # echoes: [{delay_s: 240e-9, gain: 0.5}]

stop: {errors: 20, max_blocks: 150}  # lost packets, and packets; raise both for tighter intervals

figures:
  - title: Packet error rate against Es/N0
    draw: per
    against: {channel.esn0_db: {from: 4.75, to: 6.5, step: 0.25}}
  - title: Bit error rate against Es/N0
    draw: ber
    against: {channel.esn0_db: {from: 4.75, to: 6.5, step: 0.25}}
  - title: Packet error rate against phase noise
    draw: per
    against: {channel.phase_noise_hz: [3e3, 1e4, 3e4, 1e5]}
  - title: Bit error rate against phase noise
    draw: ber
    against: {channel.phase_noise_hz: [3e3, 1e4, 3e4, 1e5]}
