# The least work a frame.
resolution: 7
iterations: 3
distractors: 4
