# The least work a frame.
resolution: 7
window: 4.2
iterations: 3
distractors: 3
