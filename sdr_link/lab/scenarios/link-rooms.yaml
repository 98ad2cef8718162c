# Copy this file, change a number, and run: sdr-link simulate FILE. docs/lab.md explains each key.
version: 1
title: The real modem in rooms, and among neighbours
description: >
  Each random packet meets a new room, or a neighbour at a new frequency. An office has an RMS delay of about 50 ns,
  and a hall 150 to 400. Es/N0 and dBc refer to the burst as it is received.

modem:
  profile: default
  channel:
    esn0_db: 15

stop: {errors: 10, max_blocks: 40}  # lost packets, and packets; raise both for tighter intervals

figures:
  - title: Packet error rate in rooms
    draw: per
    curves:
      - {label: 50 ns, channel.room_s: 50e-9}
      - {label: 150 ns, channel.room_s: 150e-9}
      - {label: 400 ns, channel.room_s: 400e-9}
    against: {channel.esn0_db: {from: 6, to: 12, step: 2}}
  - title: Packet error rate under a carrier
    draw: per
    set: {channel.carriers: [{level_dbc: 0}]}
    against: {channel.carriers.0.level_dbc: [0, 20, 40]}
  - title: Packet error rate under a hopper
    draw: per
    set: {channel.hoppers: [{level_dbc: 0}]}
    against: {channel.hoppers.0.level_dbc: [0, 15, 30]}
