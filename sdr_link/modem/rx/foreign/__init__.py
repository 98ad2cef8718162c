"""What the receiver adds for somebody else's frame, which has no header, no code and no exact symbol rate.

1. `spread_detector`: stands in for the detector if the frame has no run of known symbols.
2. `demodulator`: takes a candidate through the usual stages, at the rate that `rate_search` finds.
3. `alignment`: if the sync word recurs in the frame, tells which of its copies was heard.
4. `judgement`: whether the bits are probably right.
5. `search`: which candidates of a stream are frames.
"""
