"""The receiver. A sample meets these stages in this order:

1. `receiver`: takes blocks of any size into the `sample_buffer`, and serves each channel's search from it.
2. `search`: mixes one channel to 0 Hz, and takes each burst through the stages below, which `burst_demodulator` sets
   up for the profile and the sample rate.
3. `detector`: finds the preamble by differential correlation, and confirms it coherently. That gives a coarse
   estimate of timing, carrier, level and DC.
4. `burst`: demodulates the header and then the payload, each by stage 5 or, if that fails, by stages 6 and 7.
5. `first_pass`: matched filter, decision-directed loops, LLRs and Viterbi decoding. A strong burst ends here.
6. `synchroniser`: the full fit. It estimates clock, carrier, multipath and the radios' impairments jointly, and
   equalises. The `work_budget` limits how often it may fail.
7. `iterative_decoding`: decodes, refits to the re-encoded symbols and decodes again; last, with perturbed LLRs.
8. `packet`: the payload with its `measurement`, and on request an `inspection` of its signals.

Two other ways in: `block_decoder` for a radio's stream with gaps, and `recovery` for one frame of anybody's.
"""
