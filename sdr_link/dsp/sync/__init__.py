"""What estimates or follows something: correlators, timing, carrier, smoothers and the tracker."""
