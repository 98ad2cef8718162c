"""The receiver. A sample meets these stages in this order:

1. `receiver`: takes blocks of any size into the `sample_buffer`, and serves each channel's search from it.
2. `search`: mixes one channel to 0 Hz, and takes each burst through the stages below, which `burst_demodulator` sets
   up for the profile and the sample rate.
3. `detector`: finds the preamble by correlation, with any narrow neighbour excised.
4. `acquisition`: confirms it coherently, and gives a first estimate of timing, carrier, level, DC and echoes.
5. `burst`: demodulates the header and then the payload, each in as many attempts as it takes. They differ in their
   `carrier_loops`, and in whether neighbours are removed. The `work_budget` limits how often they may fail.
6. `synchroniser`: matched filter, equaliser, and loops for clock and carrier. Its symbols are decoded into a `fit`,
   and an easy burst ends here.
7. `iterative_decoding`: further rounds, in which the decoder's `feedback` lets the synchroniser cancel echoes and
   refit its model.
8. `packet`: the payload with its `measurement`, and on request an `inspection` of its signals.

`foreign` adds what somebody else's frame needs. Two other ways in: `block_decoder` for a radio's stream with gaps,
and `recovery` for one frame of anybody's.
"""
