"""The work of the decode command.

A long recording is cut into the same `parts` however many `workers` there are, and each part gets a new receiver.
One `session` saves, prints and reports what they found, in order. So workers change nothing but the time taken.
"""
